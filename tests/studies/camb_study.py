"""Cobaya and CAMB recover A_s and n_s from a simulated, masked temperature map."""

import tempfile
from pathlib import Path

import cobaya
import numpy as np

import almanac
from helpers.support import run

NSIDE, TRUTH = 64, {"logA": 3.044, "ns": 0.965}
FIXED = {"ombh2": 0.02237, "omch2": 0.12, "H0": 67.36, "tau": 0.054}
info = {
    "theory": {"camb": {"extra_args": {"lens_potential_accuracy": 0, "lmax": 400}}},
    "params": {
        "logA": {"prior": {"min": 2, "max": 4}, "ref": 3.0, "proposal": 0.03, "drop": True},
        "As": {"value": "lambda logA: 1e-10 * np.exp(logA)", "derived": False},
        "ns": {"prior": {"min": 0.7, "max": 1.3}, "ref": 1.0, "proposal": 0.02},
        **FIXED,
    },
}
boltzmann = cobaya.get_model(info | {"likelihood": {"one": None}})
boltzmann.add_requirements({"Cl": {"tt": 2 * NSIDE}})
boltzmann.logposterior(TRUTH)
cl = boltzmann.provider.get_Cl(units="FIRASmuK2")["tt"]
sky = almanac.simulate(
    {("T", "T"): cl}, NSIDE, noise_std=40, mask=almanac.toy.galactic_cut(NSIDE), fwhm_arcmin=40, seed=1
)

with tempfile.TemporaryDirectory() as folder:
    path = Path(folder) / "like.npz"
    almanac.Likelihood(run(almanac.Model(sky.maps), draws=5000)).save(path)
    info["likelihood"] = {"almanac.cobaya.CMB": {"path": str(path)}}
    info["sampler"] = {"mcmc": {"seed": 1, "Rminus1_stop": 0.05, "Rminus1_cl_stop": 0.5}}
    samples = cobaya.run(info)[1].samples(skip_samples=0.3, to_getdist=True)

for name, truth in TRUTH.items():
    mean, deviation = samples.mean(name), samples.std(name)
    print(f"{name} = {mean:.4f} ± {deviation:.4f}; the truth is {truth}, {(mean - truth) / deviation:+.1f}σ away")
    assert np.abs(mean - truth) < 3 * deviation < 0.2
