"""The joint posterior of full-sky fields and their spectra, from noisy, masked HEALPix maps."""

from almanac._version import __version__

__all__ = [
    "__version__",
]
