"""Catalogues with no pixels: the sums over their rows, and the map that these make."""
