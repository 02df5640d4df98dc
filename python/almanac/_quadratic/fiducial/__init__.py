"""The spectra at which an estimate is made, and what follows from them with no solve."""
