"""A model in the Go core: its plan, its tuning and its size."""
