"""The study: its file format, its readers and the built-in studies."""
