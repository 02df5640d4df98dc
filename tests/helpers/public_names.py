"""Lists the public names with their arguments. At a release, save its output in tests/released."""

import importlib
import inspect
import json
import warnings

import numpy as np
from scipy import stats

import almanac
from almanac._tasks import cli

MODULES = ("almanac", "almanac.plot", "almanac.sht", "almanac.toy", "almanac.cobaya")


def arguments(function):
    """Name, kind and default of each. A required argument has no default."""
    return [
        [p.name, p.kind.name] + [repr(p.default)] * (p.default is not p.empty)
        for p in inspect.signature(function).parameters.values()
    ]


def instances():
    """One of each kind of object that a user is handed, since some attributes exist only on those."""
    spectra = {("T", "T"): np.ones(5)}
    sky = almanac.simulate(spectra, 2, noise_std=1, seed=0)
    model, options = almanac.Model(sky.maps), {"tune": 5, "seed": 0, "progress": False}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", almanac.AlmanacWarning)
        result = almanac.sample(model, draws=100, **options)
        fit = almanac.sample_parameters(model, lambda a: spectra, {"a": stats.norm()}, draws=10, **options)
        like = almanac.Likelihood(result)
        polarised = almanac.Model(almanac.Map(np.ones((2, 48)), noise_std=1))
        bands = almanac.estimate(polarised, {("E", "E"): np.ones(5)}, seed=0, progress=False)
    derived = [
        bands,
        bands.null_tests["BB"],
        result.diagnostics(),
        result.table(),
        result.maps["T"],
        almanac.LogPosterior(model),
    ]
    return [sky, sky.maps[0], model, result, fit, like, *derived, almanac.sht.WeightedOperator(np.ones(12), 2)]


def public_names():
    names = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            thing = getattr(module, name)
            ours = inspect.isfunction(thing) or (inspect.isclass(thing) and "__init__" in vars(thing))
            names[f"{module.__name__}.{name}"] = arguments(thing) if ours else None
    for instance in instances():
        for name in dir(instance):
            if not name.startswith("_") or name in ("__call__", "__getitem__", "__len__"):
                member = getattr(instance, name)
                names[f"{type(instance).__name__}.{name}"] = arguments(member) if inspect.ismethod(member) else None
    names |= {f"cobaya option {name}": None for name in almanac.cobaya.CMB.__annotations__}
    parser = cli._parser()
    for command, own in {"almanac": parser, **parser._subparsers._group_actions[0].choices}.items():
        flags = [flag for action in own._actions for flag in action.option_strings or [action.dest]]
        names |= {f"command {command} {flag}": None for flag in flags}
    return names


if __name__ == "__main__":
    print("{", ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in public_names().items()), "}", sep="\n")
