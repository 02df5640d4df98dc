"""The joint posterior of full-sky fields and their spectra, from noisy, masked HEALPix maps."""

from almanac import ccl, plot, sht, toy
from almanac._base.errors import AlmanacWarning, StoreError
from almanac._base.version import __version__
from almanac._files.spectra import read_spectra
from almanac._inputs.catalogues import density_map, shear_map
from almanac._inputs.map import Map
from almanac._inputs.model import Model
from almanac._inputs.patch import Patch
from almanac._inputs.simulate import simulate
from almanac._quadratic.band_powers import BandPowers
from almanac._results.diagnostics import Diagnostics
from almanac._results.maps.views import PosteriorMap
from almanac._results.result import Result
from almanac._run.log_posterior import LogPosterior
from almanac._second_stage.direct import sample_parameters
from almanac._second_stage.fit import Fit
from almanac._second_stage.likelihood import Likelihood
from almanac._tasks.estimating import estimate
from almanac._tasks.sampling import load, resume, sample

__all__ = [
    "AlmanacWarning",
    "BandPowers",
    "Diagnostics",
    "Fit",
    "Likelihood",
    "LogPosterior",
    "Map",
    "Model",
    "Patch",
    "PosteriorMap",
    "Result",
    "StoreError",
    "__version__",
    "ccl",
    "density_map",
    "estimate",
    "load",
    "plot",
    "read_spectra",
    "resume",
    "sample",
    "sample_parameters",
    "shear_map",
    "sht",
    "simulate",
    "toy",
]
