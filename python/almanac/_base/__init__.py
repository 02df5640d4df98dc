"""What every layer uses: types, errors, checks on arguments, summaries and the machine's limits."""
