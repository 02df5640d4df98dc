"""From arrays, files and catalogues to one checked map with its noise, mask and beam."""
