"""What the parts say to each other: commands, states, plans and the plan file."""
