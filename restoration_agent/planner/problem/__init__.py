"""What is asked, whatever method solves it."""
