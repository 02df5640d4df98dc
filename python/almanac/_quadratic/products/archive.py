"""Band powers in one file. docs/store.md has the format."""

import json
from dataclasses import asdict, fields
from pathlib import Path

import numpy as np

from almanac._base.version import __version__
from almanac._files.archives import read_arrays, write_arrays
from almanac._maps.faults import Fault
from almanac._quadratic.fiducial.spectra import Fiducial
from almanac._quadratic.fiducial.windows import Windows
from almanac._quadratic.products.record import Cost, EstimateRecord, Response, TemplateResponse
from almanac._store.folder import replace_file
from almanac._store.stored_model import model_arrays, model_entries, stored_model

_KIND, _FORMAT = "band powers", 2


class DamagedFileError(ValueError):
    pass


def write_estimate(estimate: EstimateRecord, path: Path) -> None:
    """A file that is there already is replaced only once this one is whole."""
    response, model = estimate.response, estimate.model
    manifest = {
        "kind": _KIND,
        "format": _FORMAT,
        "version": __version__,
        "seed": estimate.seed,
        "f_sky": response.f_sky,
        "precision": response.fiducial.precision,
    }
    manifest |= {"cost": asdict(estimate.cost), "fiducial_warning": estimate.fiducial_warning, **model_entries(model)}
    manifest |= {"applied": [list(map(asdict, own)) for own in estimate.applied], "leak_warning": estimate.leak_warning}
    arrays = {"manifest": np.array(json.dumps(manifest)), "departure": estimate.departure, "kept": estimate.kept}
    arrays |= {"all_edges": response.fiducial.edges, "fiducial": response.fiducial.cl, **model_arrays(model)}
    arrays |= {"gain": response.gain, "total": response.total, "covariance": response.covariance}
    arrays |= {f"windows_{part.name}": getattr(response.windows, part.name) for part in fields(Windows)}
    if response.templates and estimate.templates is not None:
        arrays |= {"template_std": response.templates.std, "template_whiteners": response.templates.whiteners}
        arrays["template_values"] = estimate.templates
    if estimate.added is not None:
        arrays["added_covariance"] = estimate.added
    replace_file(path, lambda file: write_arrays(file, arrays))


def read_estimate(path: Path, remedy: str = "estimate and save again") -> EstimateRecord:
    """`remedy` is what to do if it is damaged and has no backup."""
    try:
        arrays = read_arrays(path)
        if (manifest := json.loads(str(arrays.get("manifest", "{}")))).get("kind") != _KIND:
            raise ValueError("it holds something else")
    except ValueError as error:
        raise DamagedFileError(
            f"{path} is damaged, or was not written by BandPowers.save ({error}); restore it from a backup, or {remedy}"
        ) from error
    if manifest["format"] > _FORMAT:
        raise ValueError(
            f"{path} has format {manifest['format']}, and this release reads up to {_FORMAT}; upgrade Almanac"
        )
    precision = manifest.get("precision", "double")
    fiducial = Fiducial(stored_model(manifest, arrays), arrays["all_edges"], arrays["fiducial"], precision)
    windows = Windows(*(arrays[f"windows_{part.name}"] for part in fields(Windows)))
    values = arrays.get("template_values")
    templates = None if values is None else TemplateResponse(arrays["template_std"], arrays["template_whiteners"])
    response = Response(
        fiducial, arrays["gain"], windows, arrays["total"], arrays["covariance"], manifest["f_sky"], templates
    )
    cost, warning = Cost(**manifest["cost"]), manifest["fiducial_warning"]
    applied = tuple(tuple(Fault(**fault) for fault in own) for own in manifest.get("applied", ()))
    leak = manifest.get("leak_warning")
    return EstimateRecord(
        response,
        arrays["departure"],
        arrays["kept"],
        manifest["seed"],
        cost,
        warning,
        applied,
        leak,
        values,
        arrays.get("added_covariance"),
    )
