package bandmove

import (
	"math"

	"almanac/gocore/harmonic"
	"almanac/gocore/internal/small"
)

// blocks is a matrix shaped like K = [W, L]: K itself, a change of it, or a gradient by it.
type blocks struct{ w, l small.Matrix }

func newBlocks(n int) blocks { return blocks{small.New(n), small.New(n)} }

func (b blocks) set(from blocks) {
	b.w.Copy(from.w)
	b.l.Copy(from.l)
}

// mixing is K, with P.
type mixing struct {
	blocks
	p small.Matrix
}

// mixingAt has NaN in W and P if I + L Lᵀ cannot be factorised, so that the move is rejected.
func mixingAt(l small.Matrix, pool *small.Pool) mixing {
	total := pool.Matrix().MulT(l, l)
	for i := range l.N {
		total.Set(i, i, total.At(i, i)+1)
	}
	if !total.Cholesky(total) {
		total.Scale(math.NaN())
	}
	inverseRoot := pool.Matrix().Invert(total)
	p := pool.Matrix().TMul(inverseRoot, inverseRoot)
	w := pool.Matrix().Identity()
	small.AddScaled(w.Data, -1, p.Data)
	return mixing{blocks{w, l}, p}
}

// chainRule turns a gradient by K into one by L. From dW = P dC P, that is G_L + P (G_W + G_Wᵀ) P L. It spoils G.
func (k mixing) chainRule(g blocks, pool *small.Pool) small.Matrix {
	symmetric := pool.Matrix().Transpose(g.w).Add(g.w)
	throughW := g.w.Mul(k.p, pool.Matrix().Mul(symmetric, pool.Matrix().Mul(k.p, k.l)))
	return g.l.Add(throughW)
}

// surrogate is one cell's part of the potential at fixed y. With Δ = K − K₀, it takes
//
//	χ²(K)/2 ≈ χ²(K₀)/2 + tr(G₀ᵀ Δ) + tr(Δᵀ S Δ Z)/2,      Z = Σ z (H̄z)ᵀ
//
// G₀ is the true gradient at K₀. Sums run over the cell's modes. H̄ is the maps' mean H, and the diagonal S is each
// component's own H over that. All matrices are in the scaled units.
type surrogate struct {
	*harmonic.Cell
	rootDepths []float64 // √h, which scales each component
	shares     []float64 // S

	centre, centreGradient blocks // K₀ and G₀
	last, lastGradient     blocks // the K at which H was last applied, and the true gradient of χ²/2 there

	tauHTau, tauHY, yHY small.Matrix // the blocks of Z
	tauTau, yTau        small.Matrix // Σ τ τᵀ and Σ y τᵀ
}

func newSurrogate(cell *harmonic.Cell, f *Footprint) *surrogate {
	n := cell.N()
	s := &surrogate{
		Cell: cell, centre: newBlocks(n), centreGradient: newBlocks(n), last: newBlocks(n), lastGradient: newBlocks(n),
		tauHTau: small.New(n), tauHY: small.New(n), yHY: small.New(n), tauTau: small.New(n), yTau: small.New(n),
	}
	for i := range n {
		s.rootDepths = append(s.rootDepths, math.Sqrt(f.depths[cell.Index(i, i)]))
		s.shares = append(s.shares, f.shares[cell.Index(i, i)])
	}
	return s
}

// unscaled sets dst, which may be m, to h^(−1/2)·m.
func (s *surrogate) unscaled(dst, m small.Matrix) small.Matrix {
	for i, root := range s.rootDepths {
		for j, value := range m.Row(i) {
			dst.Set(i, j, value/root)
		}
	}
	return dst
}

// spectra is C in the model's whitened units.
func (s *surrogate) spectra(k mixing, pool *small.Pool) small.Matrix {
	l := s.unscaled(pool.Matrix(), k.l)
	return pool.Matrix().MulT(l, l)
}

// expand returns Δ, and the surrogate's gradient of χ²/2 there, G = G₀ + S Δ Z.
func (s *surrogate) expand(k mixing, pool *small.Pool) (delta, g blocks) {
	delta = blocks{pool.Matrix().Copy(k.w), pool.Matrix().Copy(k.l)}
	small.AddScaled(delta.w.Data, -1, s.centre.w.Data)
	small.AddScaled(delta.l.Data, -1, s.centre.l.Data)
	g.w = pool.Matrix().Mul(delta.w, s.tauHTau).Add(pool.Matrix().MulT(delta.l, s.tauHY))
	g.l = pool.Matrix().Mul(delta.w, s.tauHY).Add(pool.Matrix().Mul(delta.l, s.yHY))
	g.w.ScaleRows(s.shares, g.w).Add(s.centreGradient.w)
	g.l.ScaleRows(s.shares, g.l).Add(s.centreGradient.l)
	return delta, g
}

// halfChi2 is the surrogate's χ²/2 less that at K₀. For a quadratic, that is tr(Δᵀ(G + G₀))/2.
func (s *surrogate) halfChi2(k mixing, pool *small.Pool) float64 {
	delta, g := s.expand(k, pool)
	g.w.Add(s.centreGradient.w)
	g.l.Add(s.centreGradient.l)
	return (small.Dot(delta.w.Data, g.w.Data) + small.Dot(delta.l.Data, g.l.Data)) / 2
}

// mapPrior is |y + M τ|²/2 with M = LᵀP, less the constant |y|²/2.
func (s *surrogate) mapPrior(k mixing, pool *small.Pool) float64 {
	m := pool.Matrix().TMul(k.l, k.p)
	return small.Dot(m.Data, pool.Matrix().Mul(m, s.tauTau).Scale(0.5).Add(s.yTau).Data)
}

// gradient is that of halfChi2 and mapPrior together, by L.
func (s *surrogate) gradient(k mixing, pool *small.Pool) small.Matrix {
	_, g := s.expand(k, pool)
	m := pool.Matrix().TMul(k.l, k.p)
	byM := pool.Matrix().Mul(m, s.tauTau).Add(s.yTau)
	small.AddScaled(g.w.Data, -1, pool.Matrix().Mul(k.l, byM).Data) // M = Lᵀ(I − W)
	g.l.Add(pool.Matrix().MulT(k.p, byM))
	return k.chainRule(g, pool)
}

// remainderGradient is that by L of the χ²/2 which the surrogate misses. K must be where H was last applied.
func (s *surrogate) remainderGradient(k mixing, pool *small.Pool) small.Matrix {
	_, g := s.expand(k, pool)
	g.w.Scale(-1).Add(s.lastGradient.w)
	g.l.Scale(-1).Add(s.lastGradient.l)
	return k.chainRule(g, pool)
}
