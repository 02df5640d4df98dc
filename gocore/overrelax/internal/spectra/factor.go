package spectra

import (
	"math"

	"almanac/gocore/internal/small"
)

// factor is one tied cell's part of p(C | t):
//
//	|T|^(−ν/2) exp(−tr(T⁻¹ Σ t tᵀ)/2),   T = I + S R A Aᵀ Rᵀ S
//
// When a column p of A becomes p + Δ, T changes by a matrix of rank 2. With Z Zᵀ = T before that, let
//
//	U = Z⁻¹ S R      G = UᵀU      B = Uᵀ Z⁻¹ (Σ t tᵀ) Z⁻ᵀ U
//
// Then the determinant lemma and Woodbury's identity give the factor as det^(−ν/2) exp(gain/2det) times its old value:
//
//	det  = (1 + pᵀGΔ)² + (1 − pᵀGp) ΔᵀGΔ
//	gain = 2 (1 + pᵀGΔ) pᵀBΔ + (1 − pᵀGp) ΔᵀBΔ − pᵀBp ΔᵀGΔ
type factor struct {
	modes     float64      // ν
	scales    []float64    // S
	scatter   small.Matrix // Σ t tᵀ
	g, b      small.Matrix
	det, gain quadratic // in the change of one entry of Δ
}

// quadratic has the coefficients of 1, δ and δ².
type quadratic [3]float64

func (q *quadratic) at(delta float64) float64 { return q[0] + delta*(q[1]+delta*q[2]) }

func newFactor(modes float64, scales []float64, scatter small.Matrix, pool *small.Pool) factor {
	return factor{modes: modes, scales: scales, scatter: scatter, g: pool.Matrix(), b: pool.Matrix()}
}

// beginColumn sets G and B. root is R A.
func (f *factor) beginColumn(basis, root small.Matrix, pool *small.Pool) {
	defer pool.Release(pool.Mark())
	z := TotalRoot(pool.Matrix().ScaleRows(f.scales, root), pool)
	zInverse := pool.Matrix().Invert(z)
	u := pool.Matrix().Mul(zInverse, pool.Matrix().ScaleRows(f.scales, basis))
	f.g.TMul(u, u)
	back := pool.Matrix().TMul(zInverse, u)
	f.b.TMul(back, pool.Matrix().Mul(f.scatter, back))
}

// products returns pᵀMp, and then pᵀMΔ and ΔᵀMΔ as functions of the change δ in entry i of Δ.
func products(m small.Matrix, p, change []float64, i int) (pp float64, pd, dd quadratic) {
	for k := range p {
		withP := small.Dot(m.Row(k), p)
		pp += p[k] * withP
		pd[0] += change[k] * withP
		dd[0] += change[k] * small.Dot(m.Row(k), change)
	}
	pd[1] = small.Dot(m.Row(i), p)
	dd[1] = 2 * small.Dot(m.Row(i), change)
	dd[2] = m.At(i, i)
	return pp, pd, dd
}

// beginEntry sets det and gain for entry i of a column that was p, and has had the given change so far.
func (f *factor) beginEntry(p, change []float64, i int) {
	pGp, pGd, dGd := products(f.g, p, change, i)
	pBp, pBd, dBd := products(f.b, p, change, i)
	x0, x1 := 1+pGd[0], pGd[1] // 1 + pᵀGΔ = x0 + x1·δ
	f.det = quadratic{x0 * x0, 2 * x0 * x1, x1 * x1}
	f.gain = quadratic{2 * x0 * pBd[0], 2 * (x0*pBd[1] + x1*pBd[0]), 2 * x1 * pBd[1]}
	rest := max(1-pGp, 0)
	for power := range 3 {
		f.det[power] += rest * dGd[power]
		f.gain[power] += rest*dBd[power] - pBp*dGd[power]
	}
}

func (f *factor) logDensity(delta float64) float64 {
	det := f.det.at(delta)
	return (f.gain.at(delta)/det - f.modes*math.Log(det)) / 2
}
