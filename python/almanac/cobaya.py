"""A Cobaya likelihood: ``{"likelihood": {"almanac.cobaya.CMB": {"path": "like.npz"}}}``."""

from typing import Any

from cobaya.likelihood import Likelihood as CobayaLikelihood

from almanac._second_stage.likelihood import Likelihood

__all__ = ["CMB"]

# Lensing makes large-scale B out of E near l = 1000, and moves power over as many multipoles.
_LEAST_THEORY_LMAX, _LENSING_REACH = 2500, 1000


class CMB(CobayaLikelihood):  # type: ignore[misc]
    """Compares a Boltzmann code's lensed spectra with a saved `almanac.Likelihood` of T, E and B.

    Options: `path`, the saved file; `units`, those of the maps squared, as ``get_Cl`` names them; and `names`,
    which says which of "t", "e" and "b" each component is, if the maps were named. `theory_lmax` is for a theory
    that cannot go as far as lensing needs, such as an emulator.
    """

    type = "CMB"
    path: str = ""
    units: str = "FIRASmuK2"
    names: dict[str, str] | None = None
    theory_lmax: int | None = None

    def initialize(self) -> None:
        if not self.path:
            raise ValueError("almanac.cobaya.CMB needs path: the file that Likelihood.save wrote")
        self._like = Likelihood.load(self.path)
        letters = self.names or {"T": "t", "E": "e", "B": "b"}
        unknown = sorted(
            {name for pair in self._like.spectra for name in pair if letters.get(name) not in ("t", "e", "b")}
        )
        if unknown:
            raise ValueError(
                f"the components {unknown} are not T, E or B; say what they are, as in names: {{{unknown[0]}: t}}"
            )
        keys = {pair: "".join(sorted((letters[name] for name in pair), key="teb".index)) for pair in self._like.spectra}
        self._keys = {pair: key for pair, key in keys.items() if key not in ("tb", "eb")}  # zero by parity

    def get_requirements(self) -> dict[str, Any]:
        reach = self.theory_lmax or max(_LEAST_THEORY_LMAX, self._like.lmax + _LENSING_REACH)
        # Asking for the lensing potential makes CAMB compute it accurately, with its non-linear part.
        lensing = ["pp"] * (self.theory_lmax is None and "bb" in self._keys.values())
        return {"Cl": dict.fromkeys([*self._keys.values(), *lensing], max(reach, self._like.lmax))}

    def logp(self, **_: Any) -> float:
        cl = self.provider.get_Cl(ell_factor=False, units=self.units)
        return self._like({pair: cl[key] for pair, key in self._keys.items()})
