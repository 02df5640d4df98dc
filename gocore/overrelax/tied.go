package overrelax

import (
	"math"

	"almanac/gocore/harmonic"
	"almanac/gocore/internal/random"
	"almanac/gocore/internal/small"
)

// Tied cells have the spectra S C S, each with a diagonal S of its own; C is the first one's. So p(C | t) is a product of
//
//	|T|^(−ν/2) exp(−tr(T⁻¹ Σ t tᵀ)/2),   T = I + S C S
//
// and the matching prior is one more such factor, with S = N^(−1/2), ν = 2n and no t. The sweep writes C = R A Aᵀ Rᵀ, where
// R depends on t alone and makes the entries of the lower-triangular A nearly independent, and moves each entry in its slice.

// factor is one of that product.
type factor struct {
	modes        float64
	scales       []float64
	scatter      small.Matrix
	gram, energy small.Matrix // UᵀU and Uᵀ Z⁻¹ Σ t tᵀ Z⁻ᵀ U, where Z Zᵀ = T before a column moves, and U = Z⁻¹ S R
	det, gain    [3]float64   // quadratics in one entry's change: the factor is det^(−ν/2) exp(gain/2det)
}

// prepare comes before each column. root is R A.
func (f *factor) prepare(basis, root small.Matrix, pool *small.Pool) {
	defer pool.Release(pool.Mark())
	inverse := pool.Matrix().Invert(totalRoot(pool.Matrix().ScaleRows(f.scales, root), pool))
	u := pool.Matrix().Mul(inverse, pool.Matrix().ScaleRows(f.scales, basis))
	back := pool.Matrix().TMul(inverse, u)
	f.gram.TMul(u, u)
	f.energy.TMul(back, pool.Matrix().Mul(f.scatter, back))
}

// products returns, in the metric of m: p·p, then p·Δ and Δ·Δ as polynomials in the change of Δ's entry i.
func products(m small.Matrix, p, delta []float64, i int) (pp float64, pd, dd [3]float64) {
	for k := range p {
		withP := small.Dot(m.Row(k), p)
		pp, pd[0], dd[0] = pp+p[k]*withP, pd[0]+delta[k]*withP, dd[0]+delta[k]*small.Dot(m.Row(k), delta)
	}
	pd[1], dd[1], dd[2] = small.Dot(m.Row(i), p), 2*small.Dot(m.Row(i), delta), m.At(i, i)
	return pp, pd, dd
}

// along sets the quadratics for entry i of a column that was p, and has changed by Δ. That changes T by a matrix of rank 2.
func (f *factor) along(p, delta []float64, i int) {
	pp, x, dd := products(f.gram, p, delta, i)
	pBp, pBd, dBd := products(f.energy, p, delta, i)
	x[0]++
	f.det = [3]float64{x[0] * x[0], 2 * x[0] * x[1], x[1] * x[1]}
	f.gain = [3]float64{2 * x[0] * pBd[0], 2 * (x[0]*pBd[1] + x[1]*pBd[0]), 2 * x[1] * pBd[1]}
	for k := range 3 {
		f.det[k] += max(1-pp, 0) * dd[k]
		f.gain[k] += max(1-pp, 0)*dBd[k] - pBp*dd[k]
	}
}

func (f *factor) logDensity(change float64) float64 {
	det := f.det[0] + change*(f.det[1]+change*f.det[2])
	return ((f.gain[0]+change*(f.gain[1]+change*f.gain[2]))/det - f.modes*math.Log(det)) / 2
}

// factorsOf also returns R, the root of the cells' mean total power with the faintest counting most.
func (s *Sampler) factorsOf(cells []harmonic.Cell, pool *small.Pool) (factors []factor, basis small.Matrix) {
	first, n, total := &cells[0], cells[0].N(), 0.0
	basis = pool.Matrix()
	clear(basis.Data)
	for k := range cells {
		f := factor{modes: cells[k].Modes, scales: s.Scales(pool.Vector(), first, &cells[k]), scatter: cells[k].Get(pool.Matrix(), s.tPower)}
		level := 0.0
		for i := range n {
			level += math.Log(max(f.scatter.At(i, i)/f.modes, 1)/(f.scales[i]*f.scales[i])) / float64(n)
		}
		weight := math.Exp(-2 * level)
		for i := range n {
			for j := range n {
				basis.Data[i*n+j] += weight * f.scatter.At(i, j) / (f.scales[i] * f.scales[j])
			}
		}
		factors, total = append(factors, f), total+weight*f.modes
	}
	if s.Floor != nil {
		f := factor{modes: 2 * s.Lift(first), scales: pool.Vector(), scatter: pool.Matrix()}
		for i := range n {
			f.scales[i] = 1 / math.Sqrt(s.Floor[first.Index(i, i)])
		}
		clear(f.scatter.Data)
		factors = append(factors, f)
	}
	for k := range factors {
		factors[k].gram, factors[k].energy = pool.Matrix(), pool.Matrix()
	}
	if !basis.Cholesky(basis.Scale(1 / total)) {
		basis.Identity()
	}
	return factors, basis
}

// sweepTie returns the new chol(C).
func (s *Sampler) sweepTie(cells []harmonic.Cell, root small.Matrix, fresh []float64, stream *random.Stream, pool *small.Pool) small.Matrix {
	factors, basis := s.factorsOf(cells, pool)
	a, n, width := pool.Matrix().Mul(pool.Matrix().Invert(basis), root), root.N, 3/math.Cbrt(harmonic.ModesOf(cells))
	moved, column, delta := pool.Matrix().Copy(root), pool.Vector(), pool.Vector()
	for j := range n {
		for k := range factors {
			factors[k].prepare(basis, moved, pool)
		}
		for i := range n {
			column[i], delta[i] = a.At(i, j), 0
		}
		for i := j; i < n; i++ {
			for k := range factors {
				factors[k].along(column, delta, i)
			}
			logDensity := func(x float64) (sum float64) {
				if i == j && !(column[i]+width*x > 0) {
					return math.Inf(-1)
				} else if i == j { // the Jacobian, and |C|^q
					sum = (float64(n-j) + 2*s.Q) * math.Log(column[i]+width*x)
				}
				for k := range factors {
					sum += factors[k].logDensity(width * x)
				}
				return sum
			}
			if stream.Uniform() < min(fresh[i], fresh[j]) {
				delta[i] = width * sliceSample(0, logDensity, stream)
			} else {
				delta[i] = width * sliceReflect(0, logDensity, stream)
			}
			a.Set(i, j, column[i]+delta[i])
		}
		moved.Mul(basis, a)
	}
	return moved
}

// stepTie moves some tied cells' spectra, and prepares their map's move.
func (s *Sampler) stepTie(number int, cells []harmonic.Cell, step int, pool *small.Pool) {
	first, stream := &cells[0], s.key.With(step).With(bandNoise).With(-1-number).Stream()
	index, root := s.NumberOf(first), first.Get(pool.Matrix(), s.spectra)
	if !root.Cholesky(root) {
		s.logDets[index] = math.NaN()
		return
	}
	moved := s.sweepTie(cells, root, s.freshChances(pool.Vector(), &cells[len(cells)-1], step), &stream, pool)
	if power := pool.Matrix().MulT(moved, moved); power.Cholesky(power) {
		root = moved
	}
	for k := range cells {
		mark, cell := pool.Mark(), &cells[k]
		own := pool.Matrix().ScaleRows(s.Scales(pool.Vector(), first, cell), root)
		inverse := pool.Matrix().Invert(own)
		s.moveRoot(cell, wienerRoot(own, pool), pool)
		cell.Put(s.spectra, pool.Matrix().MulT(own, own))
		cell.Put(s.precisions, pool.Matrix().TMul(inverse, inverse))
		if s.logDets[index+k] = 2 * own.LogDet(); k > 0 {
			s.lifts[index+k] = s.Q * s.logDets[index+k] // the prior counts once
		} else if s.Floor != nil {
			s.lifts[index], _ = s.Matching(cell, cell.Get(pool.Matrix(), s.spectra), pool)
		}
		pool.Release(mark)
	}
}

// join gives tied cells one starting spectrum: the mean of their own, weighted by their modes and gains.
func (s *Sampler) join(cells []harmonic.Cell) {
	for i := range cells[0].N() {
		for j := range i + 1 {
			sum, total := 0.0, 0.0
			for _, cell := range cells {
				weight := cell.Modes * s.Units[cells[0].Index(0, 0)] / s.Units[cell.Index(0, 0)]
				sum, total = sum+weight*s.spectra[cell.Index(i, j)]*s.Units[cell.Index(i, j)], total+weight
			}
			for _, cell := range cells {
				s.spectra[cell.Index(i, j)] = sum / total / s.Units[cell.Index(i, j)]
			}
		}
	}
}
