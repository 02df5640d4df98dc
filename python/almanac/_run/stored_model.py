"""A model as a store holds it. What an earlier format lacks has the default that it then had."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from almanac._base.types import Array
from almanac._base.units import parse_unit
from almanac._maps.beam import Beam
from almanac._maps.faults import Fault
from almanac._maps.point_power import PointPower
from almanac._maps.point_record import Points
from almanac._maps.record import MapRecord
from almanac._model.far_power import FarPower
from almanac._model.record import ModelRecord

_POINT_NUMBERS = ("lmax", "count", "chi2", "expected_chi2", "variance", "total_weight", "measured")
_OPTIONAL_NUMBERS = ("freedom", "concentration", "area")
_POINT_SUMS = ("weight_sums", "b", "images")


def _point_numbers(points: Points | None) -> dict[str, Any] | None:
    if points is None:
        return None
    numbers = {name: getattr(points, name) for name in _POINT_NUMBERS + _OPTIONAL_NUMBERS}
    return numbers | {"scatter": points.power.scatter}


def _point_arrays(points: Points | None) -> dict[str, Array]:
    if points is None:
        return {}
    spectra = {"signal": points.power.signal, "structure": points.power.structure}
    sums = {name: np.ascontiguousarray(getattr(points, name)).view(np.float64) for name in _POINT_SUMS}
    return {"colatitudes": points.colatitudes, **sums, **spectra}


def _stored_points(arrays: Mapping[str, Array], number: int, numbers: Mapping[str, Any] | None) -> Points | None:
    if numbers is None:
        return None
    sums: dict[str, Any] = {name: arrays[f"{name}_{number}"].view(complex) for name in _POINT_SUMS}
    power = PointPower(arrays[f"signal_{number}"], arrays[f"structure_{number}"], numbers["scatter"])
    given = {"freedom": numbers["count"] * len(sums["b"])}
    given |= {name: numbers[name] for name in _POINT_NUMBERS + _OPTIONAL_NUMBERS if name in numbers}
    return Points(colatitudes=arrays[f"colatitudes_{number}"], power=power, **sums, **given)


def model_arrays(model: ModelRecord) -> dict[str, Array]:
    arrays = {"band_shape": model.shape, "alias_power": model.alias_power}
    for i, (m, transfer) in enumerate(zip(model.maps, model.transfers, strict=True)):
        own = {"data": m.data, "inv_var": m.inv_var, "beam": transfer, "templates": m.templates}
        optional = {"inv_qu": m.inv_qu, "noise_cl": m.noise_cl} | _point_arrays(m.points)
        arrays |= {f"{name}_{i}": values for name, values in (own | optional).items() if values is not None}
    return arrays


def model_entries(model: ModelRecord) -> dict[str, Any]:
    """For the manifest."""
    options = {name: getattr(model, name) for name in ("lmax", "cross", "b_modes", "q", "prior", "tail", "tail_edges")}
    maps: list[dict[str, Any]] = [
        {"name": m.name, "marginalize_dipole": m.dipole, "shear": m.shear, "frame": m.frame}
        | {"from_catalogue": m.from_catalogue, "far": asdict(model.far_power(i)), "points": _point_numbers(m.points)}
        | {"measured_noise": m.measured_noise, "rows_mark": m.rows_mark}
        | {"unit": None if m.unit is None else str(m.unit), "faults": list(map(asdict, m.faults))}
        for i, m in enumerate(model.maps)
    ]
    labels = {"spectra": model.spectra, "ell": model.ell.tolist()}
    return {
        "model": options | {"bands": model.band_edges.tolist(), "low_edges": model.low_edges},
        "maps": maps,
        **labels,
    }


def _stored_map(arrays: Mapping[str, Array], number: int, options: Mapping[str, Any]) -> MapRecord:
    data, inv_var, templates, beam = (arrays[f"{name}_{number}"] for name in ("data", "inv_var", "templates", "beam"))
    return MapRecord(
        options["name"],
        data,
        inv_var,
        templates,
        Beam(beam),
        options["marginalize_dipole"],
        options["shear"],
        options["frame"],
        parse_unit(options.get("unit")),
        inv_qu=arrays.get(f"inv_qu_{number}"),
        noise_cl=arrays.get(f"noise_cl_{number}"),
        from_catalogue=options.get("from_catalogue", False),
        points=_stored_points(arrays, number, options.get("points")),
        measured_noise=options.get("measured_noise", False),
        rows_mark=options.get("rows_mark"),
        faults=tuple(Fault(**fault) for fault in options.get("faults", ())),
    )


def stored_model(manifest: Mapping[str, Any], arrays: Mapping[str, Array]) -> ModelRecord:
    options = manifest["model"]
    return ModelRecord(
        maps=tuple(_stored_map(arrays, i, own) for i, own in enumerate(manifest["maps"])),
        transfers=tuple(arrays[f"beam_{i}"] for i in range(len(manifest["maps"]))),
        band_edges=np.array(options["bands"]),
        shape=arrays["band_shape"],
        cross=options["cross"],
        b_modes=options["b_modes"],
        q=options["q"],
        prior=options.get("prior", "flat"),
        tail=options.get("tail", False),
        tail_edges=tuple(options.get("tail_edges", ())),
        far=tuple(FarPower(**own.get("far", {})) for own in manifest["maps"]),
        low_edges=tuple(options.get("low_edges", ())),
        stored_alias_power=arrays.get("alias_power"),
    )
