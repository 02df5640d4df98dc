"""Starting, watching and resuming runs."""
