"""Every single fault in turn."""
