"""Starting, watching, storing and resuming runs."""
