package posterior

import (
	"almanac/gocore/harmonic"
	"almanac/gocore/internal/random"
	"almanac/gocore/internal/small"
	"almanac/gocore/model"
)

// Pseudo-spectra are singular for an empty or repeated map, so their diagonals are raised by
// a small fraction, and by a fraction of the noise power.
const (
	startLoading = 1e-3
	startFloor   = 0.1
)

// Disperse sets a starting point as the paper does: a is drawn from a guess, such as the data's pseudo-spectra,
// and the spectra are that draw's own.
func Disperse(w *model.Workspace, a, spectra, guess []float64, key random.Key) {
	roots := w.Space.NewCouplings(harmonic.Lower)
	w.EachCell(func(_ int, cell *harmonic.Cell, pool *small.Pool) {
		if cell.Known {
			roots.Set(cell, cell.KnownRoot(pool.Matrix(), w.Given))
			return
		}
		root := loaded(cell.Get(pool.Matrix(), guess), startFloor)
		if !root.Cholesky(root) {
			panic("posterior: the loaded pseudo-spectrum is not positive definite")
		}
		roots.Set(cell, root)
	})
	w.EachStrip(func(s *harmonic.Strip) { s.Store(a, s.Product(roots, s.Normals(key))) })
	w.Power(spectra, w.Space.NewScatter(), a)
	w.EachCell(func(_ int, cell *harmonic.Cell, pool *small.Pool) {
		power := cell.Get(pool.Matrix(), spectra)
		for i := range power.Data {
			power.Data[i] /= cell.Modes
		}
		cell.Put(spectra, loaded(power, 0))
	})
	copy(spectra[w.Space.FreeValues:], w.Given[w.Space.FreeValues:])
}

func loaded(m small.Matrix, floor float64) small.Matrix {
	for i := range m.N {
		m.Set(i, i, (1+startLoading)*m.At(i, i)+floor)
	}
	return m
}
