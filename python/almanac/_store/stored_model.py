"""A model as a store holds it. What an earlier format lacks has the default that it then had."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from almanac._base.types import Array
from almanac._base.units import parse_unit
from almanac._catalogues.density.randoms_map import RandomsMap
from almanac._catalogues.points.point_map import PointMap, stored_points
from almanac._maps.beam import Beam
from almanac._maps.faults import Fault
from almanac._maps.grid import Grid
from almanac._maps.pixel_map import PixelMap
from almanac._maps.record import FarPower, MapRecord
from almanac._maps.templates import DIPOLE_TEMPLATES
from almanac._maps.zoom import Zoom
from almanac._model.fields import fields_of
from almanac._model.record import ModelRecord


def model_arrays(model: ModelRecord) -> dict[str, Array]:
    arrays = {"band_shape": model.shapes[0] if model.has_one_shape else model.shapes, "alias_power": model.alias_power}
    for i, (m, transfer) in enumerate(zip(model.maps, model.transfers, strict=True)):
        shared = {"data": m.view.data, "inv_var": m.view.inv_var, "beam": transfer, "templates": m.view.templates}
        own = shared | {"noise_cl": m.noise_cl} | m.stored_arrays()
        arrays |= {f"{name}_{i}": values for name, values in own.items() if values is not None}
    return arrays


def model_entries(model: ModelRecord) -> dict[str, Any]:
    """For the manifest."""
    options = {name: getattr(model, name) for name in ("lmax", "cross", "b_modes", "q", "prior", "tail", "tail_edges")}
    maps: list[dict[str, Any]] = [
        {"name": m.name, "marginalize_dipole": m.dipole, "shear": m.shear, "frame": m.frame}
        | {"from_catalogue": m.from_catalogue, "far": asdict(model.far_power(i))}
        | m.stored_entries()
        | ({"patch": asdict(m.zoom)} if m.zoom.is_patch else {})
        | {"measured_noise": m.measured_noise, "rows_mark": m.rows_mark, "template_names": m.template_names}
        | {"unit": None if m.unit is None else str(m.unit), "faults": list(map(asdict, m.faults))}
        for i, m in enumerate(model.maps)
    ]
    labels = {"spectra": model.spectra, "ell": model.true_ell.tolist()}
    return {
        "model": options | {"bands": model.band_edges.tolist(), "low_edges": model.low_edges},
        "maps": maps,
        **labels,
    }


def _stored_map(arrays: Mapping[str, Array], number: int, options: Mapping[str, Any]) -> MapRecord:
    own = {name.removesuffix(f"_{number}"): values for name, values in arrays.items() if name.endswith(f"_{number}")}
    pixels: dict[str, Any] = {name: own.get(name) for name in ("data", "inv_var", "templates", "inv_qu")}
    dipole = options["marginalize_dipole"]
    templates = len(own["images"]) - DIPOLE_TEMPLATES * dipole if options.get("points") else len(own["templates"])
    described = {
        "template_names": tuple(options.get("template_names", range(templates))),
        "name": options["name"],
        "beam": Beam(own["beam"]),
        "dipole": dipole,
        "shear": options["shear"],
        "frame": options["frame"],
        "unit": parse_unit(options.get("unit")),
        "noise_cl": own.get("noise_cl"),
        "from_catalogue": options.get("from_catalogue", False),
        "measured_noise": options.get("measured_noise", False),
        "rows_mark": options.get("rows_mark"),
        "zoom": Zoom(**options.get("patch", {})),
        "faults": tuple(Fault(**fault) for fault in options.get("faults", ())),
    }
    if not options.get("points"):
        return PixelMap(**pixels, **described)
    described |= {"points": stored_points(own, options["points"], dipole), "coarse": Grid(dipole=dipole, **pixels)}
    if "galaxies" in options:
        return RandomsMap(galaxies=options["galaxies"], shuffles=own["shuffles"].view(complex), **described)
    return PointMap(**described)


def stored_model(manifest: Mapping[str, Any], arrays: Mapping[str, Array]) -> ModelRecord:
    options = manifest["model"]
    maps = tuple(_stored_map(arrays, i, own) for i, own in enumerate(manifest["maps"]))
    fields, shapes = fields_of(maps, options["b_modes"]), arrays["band_shape"]
    return ModelRecord(
        maps=maps,
        transfers=tuple(arrays[f"beam_{i}"] for i in range(len(manifest["maps"]))),
        band_edges=np.array(options["bands"]),
        shapes=np.broadcast_to(shapes, (len(fields), shapes.shape[-1])),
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
