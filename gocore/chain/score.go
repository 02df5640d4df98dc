package chain

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/harmonic"
	"almanac/gocore/internal/small"
	"almanac/gocore/model"
)

// score sets dst to an unbiased estimate of ∂ ln p(d | C)/∂C, in the data's units, from one posterior draw.
// Only the free cells' values mean anything.
// Entry (i, j) is that of the symmetric matrix G in δ ln p = tr(G δC). residual is Ha − b.
//
// With t = a − residual and T = I + C, it is T⁻¹ (Σ t tᵀ − tr H − νC) T⁻¹/2. Unlike the same identity written
// with a alone, its noise stays finite as C goes to zero.
func score(w *model.Workspace, dst []float64, scatter *harmonic.Scatter, a, residual, spectra []float64) {
	w.EachStrip(func(s *harmonic.Strip) {
		t := s.Difference(a, residual)
		scatter.Add(s, t, t)
	})
	w.Finish(scatter, dst, w.Space.Cells)
	floats.Sub(dst, w.Traces)
	w.EachCell(func(_ int, cell *harmonic.Cell, pool *small.Pool) {
		power, excess, root := cell.Get(pool.Matrix(), spectra), cell.Get(pool.Matrix(), dst), pool.Matrix().Identity()
		small.AddScaled(excess.Data, -cell.Modes, power.Data)
		if !root.Cholesky(root.Add(power)) {
			floats.AddConst(math.NaN(), excess.Data) // singular to rounding
		}
		inverse := pool.Matrix().Invert(root)
		p := pool.Matrix().TMul(inverse, inverse)
		cell.Put(dst, pool.Matrix().Mul(p, pool.Matrix().Mul(excess, p)))
	})
	for i, unit := range w.Units {
		dst[i] /= 2 * unit
	}
}
