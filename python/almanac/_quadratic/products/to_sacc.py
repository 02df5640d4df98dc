"""Band powers in SACC, by the conventions of firecrown for galaxies and of mflike for the CMB."""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from almanac._base.errors import warn
from almanac._base.summary import listed
from almanac._base.types import Array, Pair
from almanac._base.version import __version__
from almanac._model.fields import Field
from almanac._model.record import ModelRecord
from almanac._quadratic.products.problems import problems
from almanac._quadratic.products.record import EstimateRecord
from almanac._quadratic.products.selection import kept_spectra

Curves = Mapping[str, Any]
Entry = tuple[str, str, str]  # a spectrum's data type, and its two tracers
_UNNAMED_CHANNEL = "cmb"
_LAST_SCATTERING = 1100.0  # redshift
_CONVERGENCE = re.compile("kappa|κ|convergence|cmb.?lens", re.IGNORECASE)
_TYPES = {  # by the kinds of the two tracers, in SACC's order
    ("density", "density"): "galaxy_density_cl",
    ("shear", "density"): "galaxy_shearDensity_cl_",
    ("shear", "shear"): "galaxy_shear_cl_",
    ("convergence", "convergence"): "cmb_convergence_cl",
    ("convergence", "density"): "cmbGalaxy_convergenceDensity_cl",
    ("convergence", "shear"): "cmbGalaxy_convergenceShear_cl_",
}


def _curve(curve: tuple[ArrayLike, ArrayLike], what: str, example: str) -> Array:
    try:
        both = np.array(curve, dtype=np.float64)
    except (TypeError, ValueError):
        both = np.zeros(0)
    if both.ndim != 2 or len(both) != 2 or not np.isfinite(both).all() or np.any(np.diff(both[0]) <= 0):
        shown = " ".join(repr(curve).split())
        raise ValueError(f"{what} is {shown:.80}; give two finite arrays of one length, the first rising: {example}")
    if not both[1].sum() > 0:
        raise ValueError(f"{what} sums to {both[1].sum():g}; give positive weights")
    return both


def _require(curves: Curves, names: list[str], what: str, otherwise: str = "") -> None:
    if not isinstance(curves, Mapping):
        raise TypeError(f"{what} is a {type(curves).__name__}; give a dictionary with the keys {listed(names, 20)}")
    if lacking := [name for name in names if name not in curves]:
        raise ValueError(f"{what} lacks {listed(lacking)}; give it a key for each of {listed(names, 20)}{otherwise}")


def _letter(model: ModelRecord, component: str) -> str:
    field = model.field_of(component)
    return "eb"[field.components.index(component)] if field.spin else "0"


def _lensing_maps(model: ModelRecord, nz: Curves | None, named: str | Iterable[str] | None) -> list[str]:
    scalars = [field.maps[0].label for field in model.fields if not field.spin]
    if named is None:
        likely = [name for name in scalars if _CONVERGENCE.search(name)]
        if with_nz := [name for name in likely if isinstance(nz, Mapping) and name in nz]:
            warn(
                f"{listed(with_nz)} has an n(z), so it is written as galaxy density. If it is CMB lensing, leave it "
                "out of nz; if it is not, pass cmb_lensing=[]"
            )
        return [name for name in likely if name not in with_nz]
    names = [named] if isinstance(named, str) else list(named)
    if unknown := [name for name in names if name not in scalars]:
        raise ValueError(f"cmb_lensing names {listed(unknown)}, but the spin-0 maps are {listed(scalars) or 'none'}")
    return names


def _galaxies(
    data: Any, model: ModelRecord, fields: list[Field], nz: Curves, lensing: list[str]
) -> Callable[[Pair], Entry]:
    names = [field.maps[0].label for field in fields]
    if len(set(names)) < len(names):
        raise ValueError(f"two of the maps {listed(names, 20)} share a name, and each tracer needs its own; rename one")
    _require(nz, [name for name in names if name not in lensing], "nz", ", or name a CMB lensing map in cmb_lensing=")
    kinds = {}
    for name, field in zip(names, fields, strict=True):
        kinds[name] = kind = "convergence" if name in lensing else "shear" if field.spin else "density"
        if name in lensing:  # firecrown reads only NZ tracers, and takes this one's z for the sources'
            data.add_tracer("NZ", name, np.array([_LAST_SCATTERING]), np.ones(1), quantity="cmb_convergence")
        else:
            data.add_tracer("NZ", name, *_curve(nz[name], f"nz[{name!r}]", "(z, n_of_z)"), quantity=f"galaxy_{kind}")

    def entry(pair: Pair) -> Entry:
        maps = {name: model.field_of(name).maps[0].label for name in pair}
        first, second = pair if (kinds[maps[pair[0]]], kinds[maps[pair[1]]]) in _TYPES else pair[::-1]
        letters = (_letter(model, first) + _letter(model, second)).replace("0", "")
        return _TYPES[kinds[maps[first]], kinds[maps[second]]] + letters, maps[first], maps[second]

    return entry


def _cmb(data: Any, model: ModelRecord, fields: list[Field], bandpasses: Curves | None) -> Callable[[Pair], Entry]:
    if shear := [field.maps[0].label for field in fields if any(m.shear or m.from_catalogue for m in field.maps)]:
        raise ValueError(f"{listed(shear)} are maps of galaxies; give their redshifts, as nz={{{shear[0]!r}: (z, n)}}")
    given = {field.maps[0].name for field in model.fields}
    spare = [key for key in bandpasses if key not in given] if isinstance(bandpasses, Mapping) else []
    unnamed = spare[0] if len(spare) == 1 else _UNNAMED_CHANNEL
    channels = {c: field.maps[0].name or unnamed for field in fields for c in field.components}
    order = list(dict.fromkeys(channels.values()))
    tracers = {name: f"{channel}_s{model.field_of(name).spin}" for name, channel in channels.items()}
    if len(set(tracers.values())) < len(fields):
        raise ValueError(f"the name {unnamed!r} is also that of the unnamed maps' channel; name every map")
    if bandpasses is not None:
        _require(bandpasses, order, "bandpasses")
    for field in fields:
        channel, band = channels[field.components[0]], np.zeros((2, 0))
        if bandpasses is not None:
            curve = ([bandpasses[channel]], [1]) if np.isscalar(bandpasses[channel]) else bandpasses[channel]
            band = _curve(curve, f"bandpasses[{channel!r}]", "(GHz, weights), or one frequency")
        for spin in sorted({0, field.spin}):  # mflike takes a channel's bandpass from its temperature tracer
            if f"{channel}_s{spin}" not in data.tracers:
                quantity = "cmb_polarization" if spin else "cmb_temperature"
                data.add_tracer("NuMap", f"{channel}_s{spin}", spin, *band, [], [], quantity=quantity)

    def entry(pair: Pair) -> Entry:
        first, second = sorted(pair, key=lambda name: (order.index(channels[name]), model.field_of(name).spin))
        letters = "".join(sorted(_letter(model, first) + _letter(model, second), key="0".__ne__))
        return f"cl_{letters}", tracers[first], tracers[second]

    return entry


def to_sacc(
    estimate: EstimateRecord, nz: Curves | None, bandpasses: Curves | None, cmb_lensing: str | Iterable[str] | None
) -> Any:
    try:
        import sacc
    except ImportError as error:
        raise ImportError("to_sacc needs the package sacc; run `pip install sacc`") from error
    if nz is not None and bandpasses is not None:
        raise ValueError("both nz and bandpasses were given; give nz for galaxies, or bandpasses for the CMB")
    pairs, data = kept_spectra(estimate), sacc.Sacc()
    lensing = _lensing_maps(estimate.model, nz, cmb_lensing) if bandpasses is None else []
    fields = [f for f in estimate.model.fields if any(name in f.components for pair in pairs for name in pair)]
    model, lensing = estimate.model, [f.maps[0].label for f in fields if f.maps[0].label in lensing]
    if nz is None and len(lensing) == len(fields):
        nz = {}
    if nz is None and lensing:
        raise ValueError(
            f"{listed(lensing)} is taken as CMB lensing, which is written alone or beside galaxies; give nz for the "
            "other maps, or estimate it apart from the CMB's"
        )
    entry = _cmb(data, model, fields, bandpasses) if nz is None else _galaxies(data, model, fields, nz, lensing)
    if foreign := [name for name in data.tracers if not name.isascii()]:
        warn(
            f"FITS takes only ASCII names, so save_fits will fail on {listed(foreign)}. First rename each in what this "
            f"returns, as with .rename_tracer({foreign[0]!r}, 'kappa')"
        )
    for problem in problems(estimate):  # the file will not carry them
        warn(problem)
    ell = np.arange(2, model.true_lmax + 1)
    windows = estimate.true_windows[..., 2:] / (ell * (ell + 1) / (2 * np.pi) if nz is None else 1)
    sums = windows.sum(axis=2)  # firecrown would rescale each window to sum to 1
    for pair, values, window, scale, kept in zip(
        model.spectra, estimate.values, windows, sums, estimate.kept, strict=True
    ):
        if kept.any():
            weights = sacc.BandpowerWindow(ell, (window[kept] / scale[kept, None]).T)
            data.add_ell_cl(*entry(pair), 1.0 * model.true_ell[kept], values[kept] / scale[kept], window=weights)
    rows, scales = estimate.kept.ravel(), sums[estimate.kept]
    data.add_covariance(estimate.covariance[np.ix_(rows, rows)] / np.outer(scales, scales))
    data.metadata |= {"creator": f"almanac {__version__}", "spectra": "D_l" if nz is None else "C_l"}
    return data
