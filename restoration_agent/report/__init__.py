"""Results as users see them: frames, files, the terminal's text and pages."""
