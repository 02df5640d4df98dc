package bandmove

import (
	"math"

	"gonum.org/v1/gonum/mat"

	"almanac/gocore/internal/random"
	"almanac/gocore/internal/small"
	"almanac/gocore/model"
)

// Above this signal-to-noise, rescaling a band rings from the hidden sky into the seen one. Such directions are left to other moves.
const deep = 8

// band is the coordinates θ of some tied cells, with their momenta. θ is a lower-triangular R, with the logarithm of its
// diagonal. Each cell has L = E R, where E turns to the eigenvectors of C₀, the strongest first.
type band struct {
	model     *model.Model
	cells     []*surrogate
	bases     []small.Matrix // E, for each cell
	toR       small.Matrix   // E⁻¹, from the first cell's whitened units
	firstFree int            // row of θ; those above it are too deep to move

	theta, momentum small.Matrix
	inverseMass     small.Matrix // of each entry; zero for those that do not move
	curvatureSum    small.Matrix // over warm-up, of the diagonal of the surrogate's Hessian. Its mean is the mass.
}

func newBand(m *model.Model, cells []*surrogate) *band {
	n := cells[0].N()
	b := &band{
		model: m, cells: cells, toR: small.New(n),
		theta: small.New(n), momentum: small.New(n), inverseMass: small.New(n), curvatureSum: small.New(n),
	}
	for range cells {
		b.bases = append(b.bases, small.New(n))
	}
	return b
}

func (b *band) moves() bool { return b.firstFree < b.theta.N }

// scales returns each cell's factors from the first one's whitened units to its own scaled units, and their geometric
// mean over the modes, which gives the units of R.
func (b *band) scales() (ofCells [][]float64, mean []float64) {
	n, modes := b.theta.N, 0.0
	mean = make([]float64, n)
	for _, s := range b.cells {
		own := b.model.Scales(make([]float64, n), b.cells[0].Cell, s.Cell)
		for i := range n {
			own[i] *= s.rootDepths[i]
			mean[i] += s.Modes * math.Log(own[i])
		}
		ofCells = append(ofCells, own)
		modes += s.Modes
	}
	for i := range mean {
		mean[i] = math.Exp(mean[i] / modes)
	}
	return ofCells, mean
}

// freeze sets the bases and K₀, from C₀.
func (b *band) freeze(centre []float64, pool *small.Pool) error {
	n := b.theta.N
	scales, units := b.scales()
	power := b.cells[0].Get(pool.Matrix(), centre)
	power.ScaleRows(units, power)
	power.ScaleRows(units, pool.Matrix().Transpose(power))
	var eigen mat.EigenSym
	if !eigen.Factorize(mat.NewSymDense(n, power.Data), true) {
		return errNotFactorable
	}
	var vectors mat.Dense
	eigen.VectorsTo(&vectors)
	b.firstFree = 0
	for j := range n {
		column := n - 1 - j // the eigenvalues come in rising order
		if eigen.RawValues()[column] > deep {
			b.firstFree++
		}
		for i := range n {
			b.toR.Set(j, i, vectors.At(i, column)*units[i])
			for k, basis := range b.bases {
				basis.Set(i, j, vectors.At(i, column)*scales[k][i]/units[i])
			}
		}
	}
	if err := b.setTheta(centre, pool); err != nil {
		return err
	}
	b.eachCell(pool, func(s *surrogate, _ small.Matrix, k mixing) { s.centre.set(k.blocks) })
	return nil
}

// setTheta takes it from an array of spectra.
func (b *band) setTheta(spectra []float64, pool *small.Pool) error {
	root := b.cells[0].Get(pool.Matrix(), spectra)
	if !root.Cholesky(root) {
		return errNotFactorable
	}
	b.theta.Mul(b.toR, root).Triangulate()
	for i := range root.N {
		b.theta.Set(i, i, math.Log(b.theta.At(i, i)))
	}
	return nil
}

// putSpectra writes the cells' spectra at θ into an array of them.
func (b *band) putSpectra(spectra []float64, pool *small.Pool) {
	b.eachCell(pool, func(s *surrogate, _ small.Matrix, k mixing) { s.Put(spectra, s.spectra(k, pool)) })
}

// eachCell visits the cells, with their E and their K at θ.
func (b *band) eachCell(pool *small.Pool, visit func(s *surrogate, basis small.Matrix, k mixing)) {
	defer pool.Release(pool.Mark())
	r := pool.Matrix().Copy(b.theta)
	for i := range r.N {
		r.Set(i, i, math.Exp(r.At(i, i)))
	}
	for i, s := range b.cells {
		mark := pool.Mark()
		l := pool.Matrix().Mul(b.bases[i], r)
		visit(s, b.bases[i], mixingAt(l, pool))
		pool.Release(mark)
	}
}

// keepMixing makes K at θ the cells' last, at which H will be applied.
func (b *band) keepMixing(pool *small.Pool) {
	b.eachCell(pool, func(s *surrogate, _ small.Matrix, k mixing) { s.last.set(k.blocks) })
}

// jacobianExponent is the power of R_ii in p(θ): n + 1 − i from the Jacobian of C by θ, and 2q from the prior |C|^q.
func (b *band) jacobianExponent(i int) float64 { return float64(b.theta.N+1-i) + 2*b.model.Q }

// bearsMatchingPrior is true of one cell of the band, under that prior.
func (b *band) bearsMatchingPrior(s *surrogate) bool { return b.model.Floor != nil && s == b.cells[0] }

// energy is the Hamiltonian without χ²/2.
func (b *band) energy(pool *small.Pool) float64 {
	energy := 0.0
	b.eachCell(pool, func(s *surrogate, _ small.Matrix, k mixing) {
		energy += s.mapPrior(k, pool)
		if b.bearsMatchingPrior(s) {
			matching, _ := b.model.Matching(s.Cell, s.spectra(k, pool), pool)
			energy += matching
		}
	})
	for i := range b.theta.N {
		energy -= b.jacobianExponent(i) * b.theta.At(i, i)
	}
	for i, p := range b.momentum.Data {
		energy += p * p * b.inverseMass.Data[i] / 2
	}
	return energy
}

// byTheta sets dst to the gradient by θ, from each cell's by L. Its upper triangle means nothing.
func (b *band) byTheta(dst small.Matrix, byL func(*surrogate, mixing) small.Matrix, pool *small.Pool) small.Matrix {
	clear(dst.Data)
	b.eachCell(pool, func(s *surrogate, basis small.Matrix, k mixing) {
		dst.Add(pool.Matrix().TMul(basis, byL(s, k)))
	})
	for i := range dst.N {
		dst.Set(i, i, dst.At(i, i)*math.Exp(b.theta.At(i, i)))
	}
	return dst
}

// gradient is that of the potential, with the surrogate in place of χ².
func (b *band) gradient(dst small.Matrix, pool *small.Pool) small.Matrix {
	b.byTheta(dst, func(s *surrogate, k mixing) small.Matrix {
		byL := s.gradient(k, pool)
		if b.bearsMatchingPrior(s) {
			_, byC := b.model.Matching(s.Cell, s.spectra(k, pool), pool)
			half := pool.Matrix().Mul(byC, s.unscaled(pool.Matrix(), k.l))
			byL.Add(s.unscaled(half, half).Scale(2))
		}
		return byL
	}, pool)
	for i := range dst.N {
		dst.Set(i, i, dst.At(i, i)-b.jacobianExponent(i))
	}
	return dst
}

// remainderGradient is that of the χ²/2 which the surrogate misses.
func (b *band) remainderGradient(dst small.Matrix, pool *small.Pool) small.Matrix {
	return b.byTheta(dst, func(s *surrogate, k mixing) small.Matrix { return s.remainderGradient(k, pool) }, pool)
}

// kick applies the force of a gradient for some time.
func (b *band) kick(time float64, gradient small.Matrix) {
	small.AddScaled(b.momentum.Data, -time, gradient.Data)
}

// drift moves θ at its velocity for some time.
func (b *band) drift(time float64) {
	b.eachFree(func(at int) { b.theta.Data[at] += time * b.inverseMass.Data[at] * b.momentum.Data[at] })
}

// leapfrog follows the surrogate for some time, in so many steps.
func (b *band) leapfrog(time float64, steps int, pool *small.Pool) {
	if !b.moves() {
		return
	}
	step, gradient := time/float64(steps), pool.Matrix()
	b.kick(step/2, b.gradient(gradient, pool))
	for range steps - 1 {
		b.drift(step)
		b.kick(step, b.gradient(gradient, pool))
	}
	b.drift(step)
	b.kick(step/2, b.gradient(gradient, pool))
}

// eachFree visits the places of the entries of θ that move.
func (b *band) eachFree(visit func(at int)) {
	for i := b.firstFree; i < b.theta.N; i++ {
		for j := range i + 1 {
			visit(i*b.theta.N + j)
		}
	}
}

// measureCurvature takes finite differences at the present θ. A curvature below 1 counts as 1.
func (b *band) measureCurvature(pool *small.Pool) {
	const nudge = 1e-5
	here, there := b.gradient(pool.Matrix(), pool), pool.Matrix()
	b.eachFree(func(at int) {
		before := b.theta.Data[at]
		b.theta.Data[at] += nudge
		b.gradient(there, pool)
		b.theta.Data[at] = before
		curvature := (there.Data[at] - here.Data[at]) / nudge
		if !(curvature > 1) {
			curvature = 1
		}
		b.curvatureSum.Data[at] += curvature
	})
}

// drawMomenta first sets the masses, from the curvature that was measured so many times.
func (b *band) drawMomenta(measured int, stream *random.Stream) {
	clear(b.momentum.Data)
	clear(b.inverseMass.Data)
	b.eachFree(func(at int) {
		b.inverseMass.Data[at] = float64(measured) / b.curvatureSum.Data[at]
		b.momentum.Data[at] = stream.Normal() / math.Sqrt(b.inverseMass.Data[at])
	})
}
