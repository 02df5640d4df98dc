"""NaMaster's band powers of shear maps with inverse-variance weights, and their whole Gaussian covariance."""

from itertools import combinations_with_replacement, product

import numpy as np
import pymaster as nmt


class MapsPeer:
    """The covariance takes the coupled spectra over the mean weights, as García-García et al. 2019 advise."""

    def __init__(self, maps, edges, theory):
        self._lmax, self._bins = int(edges[-1]) - 1, nmt.NmtBin.from_edges(edges[:-1], edges[1:])
        self._pairs, fields = list(combinations_with_replacement(range(len(maps)), 2)), self._fields(maps)
        self._workspaces = {
            (i, j): nmt.NmtWorkspace.from_fields(fields[i], fields[j], self._bins) for i, j in self._pairs
        }
        self.band_powers(maps)
        spectra, self.errors = {}, {}
        for i, j in self._pairs:
            signal = np.zeros((4, self._lmax + 1))
            signal[0] = theory[f"{maps[i].name}_E", f"{maps[j].name}_E"]
            coupled = self._workspaces[i, j].couple_cell(signal)
            coupled[::3, 2:] += (i == j) * maps[i].inv_var.mean() * 4 * np.pi / maps[i].inv_var.size
            spectra[i, j] = spectra[j, i] = coupled / np.mean(maps[i].inv_var * maps[j].inv_var)
        for (a, b), (c, d) in combinations_with_replacement(self._pairs, 2):
            coupling = nmt.NmtCovarianceWorkspace.from_fields(*(fields[i] for i in (a, b, c, d)))
            inputs = [spectra[pair] for pair in product((a, b), (c, d))]
            block = coupling.gaussian_covariance(*inputs, self._workspaces[a, b], self._workspaces[c, d])
            if (a, b) == (c, d):
                for kind, errors in zip("EB", np.sqrt(np.diag(block)).reshape(-1, 4).T[::3], strict=True):
                    self.errors[f"{maps[a].name}_{kind}", f"{maps[b].name}_{kind}"] = errors

    def _fields(self, maps):
        return [nmt.NmtField(m.inv_var, m.data.copy(), lmax=self._lmax, n_iter=0) for m in maps]

    def band_powers(self, maps):
        fields = self._fields(maps)
        return [
            own.decouple_cell(nmt.compute_coupled_cell(fields[i], fields[j]))
            for (i, j), own in self._workspaces.items()
        ]
