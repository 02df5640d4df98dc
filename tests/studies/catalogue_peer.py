"""NaMaster's band powers of a catalogue, through its own windows."""

import numpy as np
import pymaster as nmt


class CataloguePeer:
    """It serves one set of galaxies. Further bands take up what the footprint scatters down from above the edges."""

    def __init__(self, edges, truth):
        self._top, self._shown, self._truth, self._workspace = 2 * edges[-1], len(edges) - 1, truth, None
        edges = [*edges, *np.geomspace(edges[-1], self._top + 1, 4)[1:].round().astype(int)]
        self._bins = nmt.NmtBin.from_edges(edges[:-1], edges[1:])

    def offsets(self, ra, dec, shapes, weights):
        """Of EE and BB from their expectations, as fractions of the expected EE."""
        places = np.radians([90 - dec, ra % 360])
        field = nmt.NmtFieldCatalog(places, weights, shapes, lmax=self._top, lmax_mask=2 * self._top, spin=2)
        if self._workspace is None:
            self._workspace = nmt.NmtWorkspace.from_fields(field, field, self._bins)
            self._expected = self._workspace.get_bandpower_windows()[:, :, 0] @ self._truth[: self._top + 1]
        found = self._workspace.decouple_cell(nmt.compute_coupled_cell(field, field))
        return ((found - self._expected) / self._expected[0])[::3, : self._shown]
