package spectra

import (
	"math"

	"almanac/gocore/harmonic"
	"almanac/gocore/internal/random"
	"almanac/gocore/internal/small"
	"almanac/gocore/model"
)

// Regression is row i of a cell's C, as a_i = βᵀa + σ·(a standard normal), with β_i = 0. The flat prior is flat in
// β and σ². With a_i integrated out, y − βᵀa has the variance σ² + M_l.
type Regression struct {
	*model.Model
	cell    *harmonic.Cell
	i       int
	scatter *harmonic.Scatter
	noise   []float64 // M, from l = 0

	Power    small.Matrix // C
	Beta     []float64
	Variance float64 // σ²
}

// NewRegression takes an array of spectra, and the scatter by multipole with y in place of a_i. It reports whether the
// cell's spectra could be factorised.
func NewRegression(m *model.Model, cell *harmonic.Cell, i int, spectra []float64, scatter *harmonic.Scatter, noise []float64, pool *small.Pool) (Regression, bool) {
	r := Regression{Model: m, cell: cell, i: i, scatter: scatter, noise: noise, Power: cell.Get(pool.Matrix(), spectra), Beta: pool.Vector()}
	root := pool.Matrix()
	if !root.Cholesky(r.Power) {
		return r, false
	}
	inverse := pool.Matrix().Invert(root)
	precision := pool.Matrix().TMul(inverse, inverse)
	r.Variance = 1 / precision.At(i, i)
	for j := range r.Beta {
		r.Beta[j] = -precision.At(i, j) * r.Variance
	}
	r.Beta[i] = 0
	return r, true
}

// setRow writes β and σ² into a matrix of spectra.
func (r *Regression) setRow(power small.Matrix, beta []float64, variance float64) {
	for j := range beta {
		if j != r.i {
			cross := small.Dot(power.Row(j), beta)
			power.Set(r.i, j, cross)
			power.Set(j, r.i, cross)
			variance += beta[j] * cross
		}
	}
	power.Set(r.i, r.i, variance)
}

// Move draws β and then σ². It reports whether the new spectra can be factorised.
func (r *Regression) Move(stream *random.Stream, pool *small.Pool) bool {
	if r.cell.N() > 1 {
		r.moveBeta(stream, pool)
	}
	r.moveVariance(stream, pool)
	r.setRow(r.Power, r.Beta, r.Variance)
	return pool.Matrix().Cholesky(r.Power)
}

// moveBeta proposes from the likelihood, which is normal in β, and accepts on the matching prior.
func (r *Regression) moveBeta(stream *random.Stream, pool *small.Pool) {
	n, sums, precision, target := r.cell.N(), pool.Matrix(), pool.Matrix(), pool.Vector()
	clear(precision.Data)
	for l := r.cell.From; l < r.cell.To; l++ {
		small.AddScaled(precision.Data, 1/(r.Variance+r.noise[l]), r.scatter.At(sums, r.cell, l).Data)
	}
	copy(target, precision.Row(r.i))
	for j := range n { // entry i is made independent of the rest, and then dropped
		precision.Set(r.i, j, 0)
		precision.Set(j, r.i, 0)
	}
	precision.Set(r.i, r.i, 1)
	if !precision.Cholesky(precision) {
		return
	}
	white, beta, inverse := pool.Vector(), pool.Vector(), pool.Matrix().Invert(precision)
	precision.Solve(white, target)
	clear(beta)
	for j := range n {
		small.AddScaled(beta, white[j]+stream.Normal(), inverse.Row(j))
	}
	beta[r.i] = 0
	if r.Floor != nil {
		before, _ := r.Matching(r.cell, r.Power, pool)
		copy(sums.Data, r.Power.Data)
		r.setRow(sums, beta, r.Variance)
		if after, _ := r.Matching(r.cell, sums, pool); !(after-before < stream.Exponential()) {
			return
		}
	}
	copy(r.Beta, beta)
	r.setRow(r.Power, r.Beta, r.Variance)
}

// moveVariance takes a slice sample (Neal 2003) of ln σ².
func (r *Regression) moveVariance(stream *random.Stream, pool *small.Pool) {
	sums, contrast, squares := pool.Matrix(), pool.Vector(), make([]float64, 0, r.cell.To-r.cell.From)
	copy(contrast, r.Beta)
	contrast[r.i] = -1
	for l := r.cell.From; l < r.cell.To; l++ {
		square := 0.0
		r.scatter.At(sums, r.cell, l)
		for j, weight := range contrast {
			square += weight * small.Dot(sums.Row(j), contrast)
		}
		squares = append(squares, max(square, 0))
	}
	floor, lift := 1.0, r.Lift(r.cell) // |C + N| is proportional to σ² + floor
	if lift != 0 {
		_, slope := r.Matching(r.cell, r.Power, pool)
		floor = max(lift/slope.At(r.i, r.i)-r.Variance, 1)
	}
	logDensity := func(x float64) float64 {
		variance := math.Exp(x)
		value := (1+r.Q)*x - lift*math.Log(variance+floor)
		for k, square := range squares {
			l := r.cell.From + k
			value -= (float64(2*l+1)*math.Log(variance+r.noise[l]) + square/(variance+r.noise[l])) / 2
		}
		return value
	}
	r.Variance = math.Exp(sliceSample(math.Log(r.Variance), logDensity, stream))
}
