"""The joint posterior of full-sky fields and their spectra, from noisy, masked HEALPix maps."""

from almanac import plot, sht, toy
from almanac._errors import AlmanacWarning, StoreError
from almanac._inputs.catalogues import density_map, shear_map
from almanac._inputs.maps import Map
from almanac._log_posterior import LogPosterior
from almanac._model import Model
from almanac._output.diagnostics import Diagnostics
from almanac._output.result import Result
from almanac._run.sampling import load, resume, sample
from almanac._second_stage.direct import sample_parameters
from almanac._second_stage.fit import Fit
from almanac._second_stage.likelihood import Likelihood
from almanac._simulate import simulate
from almanac._version import __version__

__all__ = [
    "AlmanacWarning",
    "Diagnostics",
    "Fit",
    "Likelihood",
    "LogPosterior",
    "Map",
    "Model",
    "Result",
    "StoreError",
    "__version__",
    "density_map",
    "load",
    "plot",
    "resume",
    "sample",
    "sample_parameters",
    "shear_map",
    "sht",
    "simulate",
    "toy",
]
