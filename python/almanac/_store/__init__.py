"""What a run leaves behind: its records, and the folders that hold them and an estimate's model."""
