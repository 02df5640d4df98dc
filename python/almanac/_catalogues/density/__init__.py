"""The overdensity of galaxies: in the pixels of a footprint, or with no pixels from randoms."""
