"""What a run leaves behind: record, audit, files and report."""
