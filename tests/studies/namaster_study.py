"""Our band powers beside those of NaMaster's catalogue fields, on the same catalogues, through their own windows."""

import sys
from functools import partial

import numpy as np
import pymaster as nmt

from many_skies import over_skies
from points_study import EDGES, EE, LMAX, group_of, offsets

TOP = 2 * LMAX  # further bands take up what the footprint scatters down from above lmax
BINS = nmt.NmtBin.from_edges([*EDGES, 160, 200], [*EDGES[1:], 160, 200, TOP + 1])


def compare(case, count, group):
    """For each sky, shaped (ours or theirs, EE or BB, band): the offsets from the truth, in our σ."""
    found, workspace, shown = [], None, len(EDGES) - 1
    for (ra, dec, shapes, weights), bands in group_of(case, group, count):
        field = nmt.NmtFieldCatalog(np.radians([90 - dec, ra]), weights, shapes, lmax=TOP, lmax_mask=2 * TOP, spin=2)
        workspace = workspace or nmt.NmtWorkspace.from_fields(field, field, BINS)
        expected = workspace.get_bandpower_windows()[:, :, 0] @ EE[: TOP + 1]
        theirs = (workspace.decouple_cell(nmt.compute_coupled_cell(field, field)) - expected)[::3, :shown]
        # Theirs are means of C_l over a band, and ours its value at the centre.
        sizes = expected[0, :shown] / (bands.windows["E", "E"] @ EE[: LMAX + 1])
        found.append(np.array([offsets(bands), theirs / sizes]) / list(bands.std.values()))
    return found


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 40
    print(
        "| survey | S/N | spectrum | mean of ours less theirs, in our σ | its error | correlation | their scatter over "
        "ours |"
    )
    for case in [(survey, signal, "Gaussian") for survey in ("kids", "des") for signal in (0.3, 10)]:
        found = np.concatenate(over_skies(partial(compare, case, count // 2), 2))
        for name, (ours, theirs) in zip(("EE", "BB"), found.transpose(2, 1, 0, 3), strict=True):
            gap, correlation = ours - theirs, [np.corrcoef(a, b)[0, 1] for a, b in zip(ours.T, theirs.T, strict=True)]
            cells = (
                gap.mean(axis=0),
                gap.std(axis=0) / np.sqrt(count),
                correlation,
                theirs.std(axis=0) / ours.std(axis=0),
            )
            print(
                f"| {case[0]} | {case[1]} | {name} |",
                *(", ".join(f"{x:.2f}" for x in cell) + " |" for cell in cells),
                flush=True,
            )
