"""From the posterior of the spectra to parameters."""
