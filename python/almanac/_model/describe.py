"""Checks a model's options against its maps, and makes its record."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from almanac._base.checks import finite_number, one_of, whole_number
from almanac._base.errors import warn
from almanac._base.units import factor_between
from almanac._maps.frames import common_frame
from almanac._maps.record import MapRecord
from almanac._maps.zoom import HIDDEN_BELOW, Zoom
from almanac._model.bands import Propriety, band_shapes_of, choose_edges
from almanac._model.fields import Field, fields_of, groups_of
from almanac._model.independence import check_channels, check_shared_galaxies
from almanac._model.magnification import check_leak, common_zoom, core_bands
from almanac._model.record import ModelRecord
from almanac._model.tail import extended_shape, low_edges, plan_noise, plan_tail, tail_edges
from almanac._model.theory import Theory


def _checked_lmax(lmax: int | None, maps: tuple[MapRecord, ...]) -> int:
    if lmax is None:
        lmax = min(observed.usual_lmax for observed in maps)
    else:
        lmax = maps[0].zoom.within(whole_number("lmax", lmax, 2))
    by_resolution = {observed.resolution: observed for observed in maps}  # so that each speaks once
    for observed in sorted(by_resolution.values(), key=lambda observed: observed.usual_lmax):
        observed.check_lmax(lmax)
    return lmax


def _check_lmin(lmin: int, lmax: int, zoom: Zoom) -> None:
    if lmin > lmax:
        remedy = (
            "in this patch it cannot be less, so raise lmax"
            if lmin == HIDDEN_BELOW and zoom.is_patch
            else "lower it, or raise lmax"
        )
        raise ValueError(f"lmin is {zoom.first(lmin)}, above lmax = {zoom.last(lmax)}; {remedy}")


def _check_units(field: Field) -> None:
    """Channels share one sky. A small factor between their units is a calibration that `scale` applied."""
    units = [observed.unit for observed in field.maps if observed.unit is not None]
    for unit in units[1:]:
        factor = factor_between(unit, units[0])
        if (factor is None and unit.scale == units[0].scale == 1) or (factor and not 0.01 < factor < 100):
            raise ValueError(
                f"the channels of {field.maps[0].label} are in {units[0]} and in {unit}; convert one, or use scale="
            )


def _check_noise(observed: MapRecord, lmax: int) -> None:
    if observed.noise_cl is not None and observed.noise_cl.shape[1] <= lmax:
        raise ValueError(
            f"the noise_cl of {observed.label} ends at l = {observed.noise_cl.shape[1] - 1}, below lmax = {lmax}; "
            "give a longer one, with zeros where there is none, or lower lmax"
        )


def _check_beams(field: Field, reach: int) -> None:
    """A lone map's beam only shapes the tail's bands. Channels share the tail, so their ratios matter."""
    ends = [len(observed.beam.table) - 1 for observed in field.maps if observed.beam.table is not None]
    if len(field.maps) > 1 and min(ends, default=reach) < reach:
        end, reach = map(field.maps[0].zoom.last, (min(ends), reach))
        warn(
            f"a beam of {field.maps[0].label} ends at l = {end} and is taken as level from there, but the tail "
            f"that its channels share reaches {reach}; give beams that go that far"
        )


def _wants_tail(tail: bool | None, maps: tuple[MapRecord, ...]) -> bool:
    if tail not in (None, True, False):
        raise ValueError(f"tail is {tail!r}; give True, False, or None to have it only for maps from catalogues")
    return any(observed.from_catalogue for observed in maps) if tail is None else bool(tail)


def _checked_q(q: float) -> float:
    if (q := finite_number("q", q)) <= -1:
        warn(
            f"q is {q:g}: for q ≤ -1 the posterior is improper at C = 0 wherever the data allow zero power, "
            "and chains sink towards it; use q > -1 unless every band is well detected"
        )
    return q


def describe_model(
    maps: tuple[MapRecord, ...],
    *,
    lmin: int,
    lmax: int | None,
    bands: int | ArrayLike | None,
    band_shape: str | ArrayLike | Theory,
    cross: str,
    b_modes: bool,
    q: float,
    tail: bool | None,
    prior: str,
) -> ModelRecord:
    """The options are those of `Model`."""
    common_frame({f"map {i} ({observed.label})": observed.frame for i, observed in enumerate(maps)})
    zoom = common_zoom(maps)
    lmax, q = _checked_lmax(lmax, maps), _checked_q(q)
    fields = fields_of(maps, b_modes)
    for field in fields:
        _check_units(field)
    f_sky = {name: field.f_sky for field in fields for name in field.components}
    groups = [(len(group), min(f_sky[name] for name in group)) for group in groups_of(fields, cross)]
    rule = Propriety(groups, q, matching=one_of("prior", prior, ("flat", "matching")) == "matching")
    lmin, bands = core_bands(zoom, whole_number("lmin", lmin, 2), lmax, bands, rule)
    _check_lmin(lmin, lmax, zoom)
    edges, tail = choose_edges(bands, lmin, lmax, rule, zoom), _wants_tail(tail, maps)
    lmin, strict = int(edges[0]), replace(rule, matching=False)
    low = low_edges(lmin, rule, zoom)
    shown = band_shapes_of(band_shape, edges, [field.components[0] for field in fields], zoom)
    for observed in maps:  # before the tail, which takes a while
        _check_noise(observed, lmax)
        observed.transfer(lmax, lmin)
        observed.check_weights(lmin, lmax)
    check_shared_galaxies(maps)
    for field in fields:
        check_channels(field, lmin, lmax)
    reach, far = plan_tail(maps, lmax, strict) if tail else plan_noise(maps, lmax)
    hidden = tail_edges(lmax, reach if tail else lmax, strict)
    for field in fields:
        _check_beams(field, reach if tail else lmax)
    transfers = tuple(observed.transfer_beyond(lmax, reach, lmin) for observed in maps)
    merged = bands is None and len(edges) < lmax + 2 - lmin
    shapes = np.array([extended_shape(shape, [*low, lmin], [lmax + 1, *hidden], reach) for shape in shown])
    model = ModelRecord(
        maps, transfers, edges, shapes, cross, b_modes, q, merged, prior, tail, tuple(hidden.tolist()), far, low
    )
    check_leak(model)
    return model
