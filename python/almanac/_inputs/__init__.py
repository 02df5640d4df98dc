"""What users describe their data with: maps, the maps of catalogues, models and simulated skies."""
