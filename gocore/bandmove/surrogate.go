package bandmove

import (
	"math"

	"almanac/gocore/harmonic"
	"almanac/gocore/internal/small"
)

// pair is a matrix [W, L], or the slope of an energy by that.
type pair struct{ w, l small.Matrix }

func newPair(n int) pair { return pair{small.New(n), small.New(n)} }

// surrogate is one cell's part of the energy at fixed y. Its matrices are in the scaled units.
type surrogate struct {
	*harmonic.Cell
	roots, shares []float64 // √h, and H/h over the mean H̄, for each component

	centre, at             pair         // K₀, and K where H was last applied
	tauTau, yTau           small.Matrix // Σ τ τᵀ and Σ y τᵀ
	seenTT, seenTY, seenYY small.Matrix // the same with H̄ between: the curvature
	central, slope         pair         // of χ²/2, at those two
}

func newSurrogate(cell *harmonic.Cell, f *Footprint) *surrogate {
	n := cell.N()
	s := &surrogate{Cell: cell, centre: newPair(n), at: newPair(n), central: newPair(n), slope: newPair(n)}
	for _, m := range []*small.Matrix{&s.tauTau, &s.yTau, &s.seenTT, &s.seenTY, &s.seenYY} {
		*m = small.New(n)
	}
	for i := range n {
		s.roots, s.shares = append(s.roots, math.Sqrt(f.depths[cell.Index(i, i)])), append(s.shares, f.shares[cell.Index(i, i)])
	}
	return s
}

// point is K, with P.
type point struct {
	pair
	p small.Matrix
}

func pointAt(l small.Matrix, pool *small.Pool) point {
	total := pool.Matrix().MulT(l, l)
	for i := range l.N {
		total.Data[i*(l.N+1)]++
	}
	if !total.Cholesky(total) {
		total.Scale(math.NaN())
	}
	inverse := pool.Matrix().Invert(total)
	p, w := total.TMul(inverse, inverse), inverse.Identity()
	small.AddScaled(w.Data, -1, p.Data)
	return point{pair{w, l}, p}
}

func (k pair) set(from pair) {
	k.w.Copy(from.w)
	k.l.Copy(from.l)
}

// unscaled sets dst, which may be m, to h^(−1/2)·m.
func (s *surrogate) unscaled(dst, m small.Matrix) small.Matrix {
	for i, root := range s.roots {
		for j, value := range m.Row(i) {
			dst.Set(i, j, value/root)
		}
	}
	return dst
}

// guess returns K − K₀, and the surrogate's slope of χ²/2 at K.
func (s *surrogate) guess(k pair, pool *small.Pool) (step, slope pair) {
	step = pair{pool.Matrix().Copy(k.w), pool.Matrix().Copy(k.l)}
	small.AddScaled(step.w.Data, -1, s.centre.w.Data)
	small.AddScaled(step.l.Data, -1, s.centre.l.Data)
	slope = pair{
		pool.Matrix().Mul(step.w, s.seenTT).Add(pool.Matrix().MulT(step.l, s.seenTY)),
		pool.Matrix().Mul(step.w, s.seenTY).Add(pool.Matrix().Mul(step.l, s.seenYY)),
	}
	slope.w.ScaleRows(s.shares, slope.w).Add(s.central.w)
	slope.l.ScaleRows(s.shares, slope.l).Add(s.central.l)
	return step, slope
}

// misfit is the surrogate's χ²/2, less that at K₀.
func (s *surrogate) misfit(k point, pool *small.Pool) float64 {
	step, slope := s.guess(k.pair, pool)
	return (small.Dot(step.w.Data, slope.w.Add(s.central.w).Data) + small.Dot(step.l.Data, slope.l.Add(s.central.l).Data)) / 2
}

// prior is |y + M τ|²/2 with M = LᵀP, up to a constant.
func (s *surrogate) prior(k point, pool *small.Pool) float64 {
	m := pool.Matrix().TMul(k.l, k.p)
	return small.Dot(m.Data, pool.Matrix().Mul(m, s.tauTau).Scale(0.5).Add(s.yTau).Data)
}

// gradient is that of the misfit and the prior together, by L.
func (s *surrogate) gradient(k point, pool *small.Pool) small.Matrix {
	_, slope := s.guess(k.pair, pool)
	byM := pool.Matrix().Mul(pool.Matrix().TMul(k.l, k.p), s.tauTau).Add(s.yTau)
	small.AddScaled(slope.w.Data, -1, pool.Matrix().Mul(k.l, byM).Data)
	slope.l.Add(pool.Matrix().MulT(k.p, byM))
	return k.pullBack(slope, pool)
}

// remainder is the gradient by L of the χ²/2 that the surrogate misses, where H was last applied.
func (s *surrogate) remainder(k point, pool *small.Pool) small.Matrix {
	_, slope := s.guess(k.pair, pool)
	slope.w.Scale(-1).Add(s.slope.w)
	slope.l.Scale(-1).Add(s.slope.l)
	return k.pullBack(slope, pool)
}

// pullBack turns a slope by K into one by L, from dW = P dC P. It spoils the slope.
func (k point) pullBack(slope pair, pool *small.Pool) small.Matrix {
	symmetric := pool.Matrix().Transpose(slope.w).Add(slope.w)
	return slope.l.Add(slope.w.Mul(k.p, pool.Matrix().Mul(symmetric, pool.Matrix().Mul(k.p, k.l))))
}
