"""What an estimate gives: its record and file, scale cuts, null tests, advice, a smooth fiducial and SACC."""
