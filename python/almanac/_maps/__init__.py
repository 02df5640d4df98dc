"""From arrays and files to one checked map with its noise, mask and beam, and the interface that all maps share."""
