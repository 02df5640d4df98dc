"""The solves of an estimate: their tasks, their workers, their store and their sums."""
