"""The command line, for batch jobs."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

import almanac
from almanac._base.facade import facade_over
from almanac._quadratic.solving.store import EstimateStore
from almanac._second_stage.fit_store import FitStore
from almanac._store.folder import kind_of
from almanac._store.run_folder import Store


def _demo(options: argparse.Namespace) -> None:
    import matplotlib

    matplotlib.use("agg")
    nside = options.nside
    spectra = almanac.toy.cmb_spectra(2 * nside)
    sky = almanac.simulate(
        spectra, nside, noise_std={"T": 10, "P": 0.1}, mask=almanac.toy.galactic_cut(nside), fwhm_arcmin=60, seed=1
    )
    print(f"Sampling a simulated CMB sky: T, Q and U at nside {nside}, with noise, a beam and a mask.", flush=True)
    result = almanac.sample(almanac.Model(sky.maps, cross="parity"), draws=options.draws, seed=1)
    almanac.plot.spectra(result, sky.spectra).savefig(options.output.expanduser(), dpi=130)
    print(f"\n{result}\n\nThe posterior spectra are drawn beside the true ones in {options.output}.")
    print("For your own maps, start from the README's example, or from help(almanac.Map.read).")


def _estimate_summary(store: EstimateStore) -> None:
    if store.result.exists():
        print((bands := almanac.BandPowers.load(store.path)).model, bands, sep="\n\n")
    else:
        print(
            f"An estimate that has not finished: {store.state()}", facade_over(almanac.Model, store.model()), sep="\n\n"
        )


def _summary(options: argparse.Namespace) -> None:
    if kind_of(options.store) == EstimateStore.KIND:
        _estimate_summary(EstimateStore(options.store))
        return
    if kind_of(options.store) == FitStore.KIND:
        print(f"A fit of parameters: {FitStore(options.store).state()}")
        return
    result, store = almanac.load(options.store), Store(options.store)
    for number, chain in enumerate(store.published()):
        print(f"chain {number}: {chain.stage}, {chain.step:,} of {chain.steps:,} steps")
    diagnostics = result.diagnostics()
    print("\nAs of the last checkpoints:", result.model, result, diagnostics, sep="\n\n")


def _resume(options: argparse.Namespace) -> None:
    result = almanac.resume(options.store, options.draws, threads=options.threads)
    print(result)
    if not result.finished:
        raise KeyboardInterrupt


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="almanac", description=almanac.__doc__)
    parser.add_argument("--version", action="version", version=almanac.__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    demo = commands.add_parser("demo", help="simulate a masked, polarised sky, sample it and plot its spectra")
    demo.add_argument("--nside", type=int, default=32)
    demo.add_argument("--draws", type=int, default=2000)
    demo.add_argument("--output", type=Path, default=Path("almanac-demo.png"))
    demo.set_defaults(run=_demo)
    summary = commands.add_parser("summary", help="show the progress and diagnostics of a store, even while it runs")
    summary.add_argument("store", type=Path)
    summary.set_defaults(run=_summary)
    resume = commands.add_parser("resume", help="finish or extend a stored run")
    resume.add_argument("store", type=Path)
    resume.add_argument("--draws", type=int, help="make each chain this many draws long in all")
    resume.add_argument("--threads", type=int)
    resume.set_defaults(run=_resume)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print(f"almanac: warning: {message}", file=sys.stderr)
        try:
            options.run(options)
        except (OSError, ValueError, MemoryError) as error:
            print(f"almanac: {error}", file=sys.stderr)
            return 1
        except KeyboardInterrupt:
            return 130
    return 0
