package bandmove

import (
	"math"

	"gonum.org/v1/gonum/mat"

	"almanac/gocore/internal/small"
	"almanac/gocore/model"
)

// Above this signal-to-noise, rescaling a band rings from the hidden sky into the seen one. Such directions are left to other moves.
const deep = 8

// band is the coordinates θ of some tied cells: a lower-triangular R with a logarithmic diagonal. Each cell has L = G R,
// where G turns to the eigenvectors of C₀, the strongest first.
type band struct {
	*model.Model
	cells     []*surrogate
	bases     []small.Matrix // G
	inverse   small.Matrix   // from the first cell's whitened units to R's
	firstFree int            // row of θ

	theta, momentum, mobility small.Matrix
	stiffness                 small.Matrix // summed over warm-up: the diagonal of the surrogate's Hessian
}

func newBand(m *model.Model, cells []*surrogate, stiffness []float64) *band {
	n := cells[0].N()
	b := &band{Model: m, cells: cells, inverse: small.New(n), theta: small.New(n), momentum: small.New(n), mobility: small.New(n)}
	b.stiffness = small.Matrix{N: n, Data: stiffness[:n*n]}
	for range cells {
		b.bases = append(b.bases, small.New(n))
	}
	return b
}

// freeze sets the bases and K₀. R's units are the cells' mean ones.
func (b *band) freeze(centre []float64, pool *small.Pool) error {
	first, n, modes := b.cells[0].Cell, b.theta.N, 0.0
	units, scales := make([]float64, n), make([][]float64, len(b.cells))
	for k, s := range b.cells {
		scales[k], modes = b.Scales(make([]float64, n), first, s.Cell), modes+s.Modes
		for i := range n {
			scales[k][i] *= s.roots[i]
			units[i] += s.Modes * math.Log(scales[k][i])
		}
	}
	for i := range units {
		units[i] = math.Exp(units[i] / modes)
	}
	power := first.Get(pool.Matrix(), centre)
	power.ScaleRows(units, pool.Matrix().Transpose(power.ScaleRows(units, power)))
	var eigen mat.EigenSym
	var vectors mat.Dense
	if !eigen.Factorize(mat.NewSymDense(n, power.Data), true) {
		return errNotFactorable
	}
	eigen.VectorsTo(&vectors)
	b.firstFree = 0
	for j := range n {
		if eigen.RawValues()[n-1-j] > deep {
			b.firstFree++
		}
		for i := range n {
			b.inverse.Set(j, i, vectors.At(i, n-1-j)*units[i])
			for k, basis := range b.bases {
				basis.Set(i, j, vectors.At(i, n-1-j)*scales[k][i]/units[i])
			}
		}
	}
	if err := b.stand(centre, pool); err != nil {
		return err
	}
	b.each(pool, func(s *surrogate, _ small.Matrix, k point) { s.centre.set(k.pair) })
	return nil
}

// stand sets θ from spectra.
func (b *band) stand(spectra []float64, pool *small.Pool) error {
	root := b.cells[0].Get(pool.Matrix(), spectra)
	if !root.Cholesky(root) {
		return errNotFactorable
	}
	b.theta.Mul(b.inverse, root).Triangulate()
	for i := range root.N {
		b.theta.Set(i, i, math.Log(b.theta.At(i, i)))
	}
	return nil
}

func (b *band) root(pool *small.Pool) small.Matrix {
	r := pool.Matrix().Copy(b.theta)
	for i := range r.N {
		r.Set(i, i, math.Exp(r.At(i, i)))
	}
	return r
}

// each visits the cells, with their G and their K at θ.
func (b *band) each(pool *small.Pool, visit func(s *surrogate, basis small.Matrix, k point)) {
	defer pool.Release(pool.Mark())
	r := b.root(pool)
	for i, s := range b.cells {
		mark := pool.Mark()
		visit(s, b.bases[i], pointAt(pool.Matrix().Mul(b.bases[i], r), pool))
		pool.Release(mark)
	}
}

func (s *surrogate) whitened(k point, pool *small.Pool) small.Matrix {
	l := s.unscaled(pool.Matrix(), k.l)
	return pool.Matrix().MulT(l, l)
}

// volume is the power of R_ii in the prior: from the Jacobian, and |C|^q.
func (b *band) volume(i int) float64 { return float64(b.theta.N+1-i) + 2*b.Q }

// energy is all but χ²/2.
func (b *band) energy(pool *small.Pool) (energy float64) {
	b.each(pool, func(s *surrogate, _ small.Matrix, k point) {
		if energy += s.prior(k, pool); b.Floor != nil && s == b.cells[0] {
			lift, _ := b.Matching(s.Cell, s.whitened(k, pool), pool)
			energy += lift
		}
	})
	for i := range b.theta.N {
		energy -= b.volume(i) * b.theta.At(i, i)
	}
	for i, p := range b.momentum.Data {
		energy += p * p * b.mobility.Data[i] / 2
	}
	return energy
}

// byTheta sums the cells' gradients by L into dst. Its upper triangle means nothing.
func (b *band) byTheta(dst small.Matrix, byL func(*surrogate, point) small.Matrix, pool *small.Pool) small.Matrix {
	clear(dst.Data)
	b.each(pool, func(s *surrogate, basis small.Matrix, k point) { dst.Add(pool.Matrix().TMul(basis, byL(s, k))) })
	for i := range dst.N {
		dst.Set(i, i, dst.At(i, i)*math.Exp(b.theta.At(i, i)))
	}
	return dst
}

// gradient is that of the surrogate and the priors.
func (b *band) gradient(dst small.Matrix, pool *small.Pool) small.Matrix {
	b.byTheta(dst, func(s *surrogate, k point) small.Matrix {
		byL := s.gradient(k, pool)
		if b.Floor != nil && s == b.cells[0] {
			_, slope := b.Matching(s.Cell, s.whitened(k, pool), pool)
			half := pool.Matrix().Mul(slope, s.unscaled(pool.Matrix(), k.l))
			byL.Add(s.unscaled(half, half).Scale(2))
		}
		return byL
	}, pool)
	for i := range dst.N {
		dst.Set(i, i, dst.At(i, i)-b.volume(i))
	}
	return dst
}

// kick applies the remainder's force for some time.
func (b *band) kick(time float64, pool *small.Pool) {
	force := b.byTheta(pool.Matrix(), func(s *surrogate, k point) small.Matrix { return s.remainder(k, pool) }, pool)
	small.AddScaled(b.momentum.Data, -time, force.Data)
}

// glide follows the surrogate for some time, by leapfrog steps, and leaves the new K in the cells.
func (b *band) glide(time float64, steps int, pool *small.Pool) {
	if step, force := time/float64(steps), pool.Matrix(); b.firstFree < b.theta.N {
		small.AddScaled(b.momentum.Data, -step/2, b.gradient(force, pool).Data)
		for left := steps - 1; left >= 0; left-- {
			for i, mobility := range b.mobility.Data {
				if mobility > 0 {
					b.theta.Data[i] += step * mobility * b.momentum.Data[i]
				}
			}
			small.AddScaled(b.momentum.Data, -step*min(float64(left)+0.5, 1), b.gradient(force, pool).Data)
		}
	}
	b.each(pool, func(s *surrogate, _ small.Matrix, k point) { s.at.set(k.pair) })
}

// eachFree visits the entries of θ that move.
func (b *band) eachFree(visit func(at int)) {
	for i := b.firstFree; i < b.theta.N; i++ {
		for j := range i + 1 {
			visit(i*b.theta.N + j)
		}
	}
}

// addStiffness takes finite differences at the present θ.
func (b *band) addStiffness(pool *small.Pool) {
	const nudge = 1e-5
	here, there := b.gradient(pool.Matrix(), pool), pool.Matrix()
	b.eachFree(func(at int) {
		before := b.theta.Data[at]
		b.theta.Data[at] += nudge
		if slope := (b.gradient(there, pool).Data[at] - here.Data[at]) / nudge; slope > 1 {
			b.stiffness.Data[at] += slope
		} else {
			b.stiffness.Data[at]++
		}
		b.theta.Data[at] = before
	})
}

// put writes the cells' spectra.
func (b *band) put(spectra []float64, pool *small.Pool) {
	b.each(pool, func(s *surrogate, _ small.Matrix, k point) { s.Put(spectra, s.whitened(k, pool)) })
}
