package spectra

import (
	"math"

	"almanac/gocore/harmonic"
	"almanac/gocore/internal/random"
	"almanac/gocore/internal/small"
	"almanac/gocore/model"
)

// Tied moves the spectra of tied cells. Those are S C S, each with a diagonal S of its own, and C is the first cell's.
// So p(C | t) is |C|^q times a product of factors, one for each cell.
//
// It writes C = R A Aᵀ Rᵀ. R depends on t alone, and makes the entries of the lower-triangular A nearly independent.
// Each entry then moves within its slice.
type Tied struct {
	factors []factor
	basis   small.Matrix // R
	q       float64
	width   float64 // of an entry's first slice
}

// NewTied takes Σ t tᵀ as an array of spectra.
func NewTied(m *model.Model, cells []harmonic.Cell, tPower []float64, pool *small.Pool) Tied {
	first := &cells[0]
	t := Tied{q: m.Q, width: 3 / math.Cbrt(harmonic.ModesOf(cells))}
	for k := range cells {
		scales := m.Scales(pool.Vector(), first, &cells[k])
		t.factors = append(t.factors, newFactor(cells[k].Modes, scales, cells[k].Get(pool.Matrix(), tPower), pool))
	}
	t.basis = basisFor(t.factors, pool)
	if m.Floor != nil {
		t.factors = append(t.factors, matchingFactor(m, first, pool))
	}
	return t
}

// matchingFactor is the matching prior, as one more factor: it has S = N^(−1/2), ν = 2n and no t.
func matchingFactor(m *model.Model, cell *harmonic.Cell, pool *small.Pool) factor {
	scales, noScatter := pool.Vector(), pool.Matrix()
	for i := range scales {
		scales[i] = 1 / math.Sqrt(m.Floor[cell.Index(i, i)])
	}
	clear(noScatter.Data)
	return newFactor(2*m.Lift(cell), scales, noScatter, pool)
}

// basisFor returns R, the root of the cells' mean total power S⁻¹(Σ t tᵀ/ν)S⁻¹. Each cell counts by the inverse square
// of that power, as its Fisher information does.
func basisFor(factors []factor, pool *small.Pool) small.Matrix {
	mean, totalWeight := pool.Matrix(), 0.0
	n := mean.N
	clear(mean.Data)
	for _, f := range factors {
		logPower := 0.0 // averaged over the components
		for i := range n {
			power := max(f.scatter.At(i, i)/f.modes, 1)
			logPower += math.Log(power/(f.scales[i]*f.scales[i])) / float64(n)
		}
		weight := math.Exp(-2 * logPower)
		for i := range n {
			for j := range n {
				mean.Data[i*n+j] += weight * f.scatter.At(i, j) / (f.scales[i] * f.scales[j])
			}
		}
		totalWeight += weight * f.modes
	}
	mean.Scale(1 / totalWeight)
	if !mean.Cholesky(mean) {
		return mean.Identity() // any R is exact
	}
	return mean
}

// Sweep returns the new chol(C). fresh is each component's chance of a draw in place of a reflection.
func (t *Tied) Sweep(root small.Matrix, fresh []float64, stream *random.Stream, pool *small.Pool) small.Matrix {
	a := pool.Matrix().Mul(pool.Matrix().Invert(t.basis), root)
	moved := pool.Matrix().Copy(root)
	column, change := pool.Vector(), pool.Vector()
	for j := range a.N {
		for k := range t.factors {
			t.factors[k].beginColumn(t.basis, moved, pool)
		}
		for i := range a.N {
			column[i] = a.At(i, j)
		}
		clear(change)
		for i := j; i < a.N; i++ {
			for k := range t.factors {
				t.factors[k].beginEntry(column, change, i)
			}
			logDensity := func(x float64) float64 { return t.logDensity(column, i, j, t.width*x) }
			if stream.Uniform() < min(fresh[i], fresh[j]) {
				change[i] = t.width * sliceSample(0, logDensity, stream)
			} else {
				change[i] = t.width * sliceReflect(0, logDensity, stream)
			}
			a.Set(i, j, column[i]+change[i])
		}
		moved.Mul(t.basis, a)
	}
	return moved
}

// logDensity is that of adding δ to the entry (i, j) of A.
func (t *Tied) logDensity(column []float64, i, j int, delta float64) float64 {
	sum := 0.0
	if i == j {
		diagonal := column[i] + delta
		if !(diagonal > 0) {
			return math.Inf(-1)
		}
		exponent := float64(len(column)-j) + 2*t.q // from the Jacobian of C by A, and from |C|^q
		sum = exponent * math.Log(diagonal)
	}
	for k := range t.factors {
		sum += t.factors[k].logDensity(delta)
	}
	return sum
}
