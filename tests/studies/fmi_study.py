"""HMC's fraction of missing information in both coordinate systems, on a spin-2 sky with lmax 32."""

import almanac
from helpers.support import run

# The noise power is that of 2 µK a pixel at nside 512, as in the paper: E is well measured, and B is not.
sky = almanac.simulate(almanac.toy.cmb_spectra(32), 16, noise_std=2 / 32, mask=almanac.toy.galactic_cut(16), seed=1)
model = almanac.Model(sky.maps[1])
for coordinates in "cholesky", "log":
    fmi = run(model, method="hmc", coordinates=coordinates, draws=25_000, tune=8000).diagnostics().fmi
    print(f"{coordinates}: FMI {fmi.mean():.3f} ± {fmi.std(ddof=1) / 2:.3f} over four chains")
