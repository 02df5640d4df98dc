"""NaMaster's band powers of a catalogue, through its own windows."""

from itertools import combinations_with_replacement

import numpy as np
import pymaster as nmt


def _bins(edges, top):
    """Further bands take up what the footprint scatters down from above the edges."""
    edges = [*edges, *np.geomspace(edges[-1], top + 1, 4)[1:].round().astype(int)]
    return nmt.NmtBin.from_edges(edges[:-1], edges[1:])


def _places(ra, dec):
    return np.radians([90 - dec, ra % 360])


class CataloguePeer:
    """It serves one set of galaxies."""

    def __init__(self, edges, truth):
        self._top, self._shown, self._truth, self._workspace = 2 * edges[-1], len(edges) - 1, truth, None
        self._bins = _bins(edges, self._top)

    def offsets(self, ra, dec, shapes, weights):
        """Of EE and BB from their expectations, as fractions of the expected EE."""
        field = nmt.NmtFieldCatalog(_places(ra, dec), weights, shapes, lmax=self._top, lmax_mask=2 * self._top, spin=2)
        if self._workspace is None:
            self._workspace = nmt.NmtWorkspace.from_fields(field, field, self._bins)
            self._expected = self._workspace.get_bandpower_windows()[:, :, 0] @ self._truth[: self._top + 1]
        found = self._workspace.decouple_cell(nmt.compute_coupled_cell(field, field))
        return ((found - self._expected) / self._expected[0])[::3, : self._shown]


class ClusteringPeer:
    """It serves one set of randoms, of which two lens bins take half each, and one set of sources.

    `truth` has the spectra of the two bins and the sources' E, in that order.
    """

    def __init__(self, edges, truth, randoms, sources):
        self._top, self._shown, self._truth, self._workspaces = 2 * edges[-1], len(edges) - 1, truth, {}
        self._bins, self._sources = _bins(edges, self._top), sources
        halves = np.random.default_rng(0).integers(2, size=len(randoms[0]))
        self._halves = [[column[halves == half] for column in randoms] for half in (0, 1)]

    def offsets(self, lenses, shapes):
        """Of each spectrum from its expectation, as a fraction of that."""
        limits, fields, rows = {"lmax": self._top, "lmax_mask": 2 * self._top}, [], []
        for (*galaxies, weights), (*randoms, random_weights) in zip(lenses, self._halves, strict=True):
            # So that α is 1, and one workspace serves every sky.
            weights = weights * random_weights.sum() / weights.sum()
            fields.append(
                nmt.NmtFieldCatalogClustering(_places(*galaxies), weights, _places(*randoms), random_weights, **limits)
            )
        fields.append(nmt.NmtFieldCatalog(_places(*self._sources[:2]), self._sources[2], shapes, spin=2, **limits))
        for (pair, cl), both in zip(self._truth.items(), combinations_with_replacement(fields, 2), strict=True):
            if pair not in self._workspaces:
                workspace = nmt.NmtWorkspace.from_fields(*both, self._bins)
                self._workspaces[pair] = workspace, workspace.get_bandpower_windows()[0, :, 0] @ cl[: self._top + 1]
            workspace, expected = self._workspaces[pair]
            rows.append(workspace.decouple_cell(nmt.compute_coupled_cell(*both))[0] / expected - 1)
        return np.array(rows)[:, : self._shown]
