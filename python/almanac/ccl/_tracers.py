"""Checks a user's pyccl objects against the maps of some band powers."""

from collections.abc import Mapping
from typing import Any

from almanac._base.summary import listed
from almanac._quadratic.products.record import EstimateRecord
from almanac._quadratic.products.selection import kept_spectra

_SPIN_2 = 2  # pyccl's code for the factor in l that shear has


def tracers_by_component(estimate: EstimateRecord, cosmology: Any, tracers: Mapping[str, Any]) -> dict[str, Any]:
    """For each E or spin-0 component that some kept spectrum has."""
    try:
        import pyccl
    except ImportError as error:
        raise ImportError("almanac.ccl needs the package pyccl; run `pip install pyccl`") from error
    if not isinstance(cosmology, pyccl.Cosmology):
        raise TypeError(f"cosmology is a {type(cosmology).__name__}; give a pyccl.Cosmology")
    used = {name for pair in kept_spectra(estimate) for name in pair}
    fields = [field for field in estimate.model.fields if field.components[0] in used]
    names = [field.maps[0].label for field in fields]
    if len(set(names)) < len(names):
        raise ValueError(f"two of the maps {listed(names, 20)} share a name, and each tracer needs its own; rename one")
    if not isinstance(tracers, Mapping):
        raise TypeError(f"tracers is a {type(tracers).__name__}; give a dictionary with the keys {listed(names, 20)}")
    if lacking := [name for name in names if name not in tracers]:
        raise ValueError(f"tracers lacks {listed(lacking)}; give it a key for each of the maps {listed(names, 20)}")
    for name, field in zip(names, fields, strict=True):
        if not isinstance(tracer := tracers[name], pyccl.Tracer) or not tracer:
            raise TypeError(f"tracers[{name!r}] is an empty tracer or a {type(tracer).__name__}; give one of pyccl's")
        if (_SPIN_2 in tracer.get_angles_derivative()) != bool(field.spin):
            wanted = "WeakLensingTracer" if field.spin else "NumberCountsTracer or CMBLensingTracer"
            raise ValueError(f"tracers[{name!r}] does not suit that map, which has spin {field.spin}; give a {wanted}")
    return {field.components[0]: tracers[name] for name, field in zip(names, fields, strict=True)}
