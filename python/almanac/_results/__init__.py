"""Presenting a run: spectra, maps, tables, diagnostics and exports. None of it needs the Go core."""
