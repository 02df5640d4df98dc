"""Reading and checking what users bring: maps, masks, noise, beams and catalogues."""
