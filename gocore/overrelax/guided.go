package overrelax

import (
	"errors"
	"math"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/harmonic"
	"almanac/gocore/internal/random"
	"almanac/gocore/internal/small"
	"almanac/gocore/model"
)

// A theory may be singular, so each C_ii is raised by this fraction of itself and of the noise power.
const theoryLoading = 1e-12

// ErrIndefinite is the one error that other spectra would mend.
var ErrIndefinite = errors.New("the theory's spectra are not finite and positive semi-definite")

// Guided samples the map while its caller moves the spectra of some bands, as a function of parameters, by
// any rule that keeps prior × exp(LogLikelihood). Any other bands are free, and move as Sampler moves them.
// The caller's spectra are [spectrum][band], over its own bands, in the data's units.
type Guided struct {
	*Sampler
	bands harmonic.BandRange
	terms []float64 // by cell
}

// NewGuided starts from a map drawn from the given spectra. Each step is Begin, any calls of LogLikelihood, and Finish.
func NewGuided(w *model.Workspace, options Options, beginning Beginning, bands harmonic.BandRange, spectra []float64, key random.Key) (*Guided, error) {
	g := &Guided{Sampler: newSampler(w, options, key.With(0)), bands: bands, terms: make([]float64, len(w.Cells))}
	if err := w.CheckProperBut(g.bands); err != nil {
		return nil, err
	}
	beginning.disperse(g.Sampler, key.With(2))
	g.eachOther(func(index int, cell *harmonic.Cell, pool *small.Pool) {
		g.fromNoise.Set(cell, g.startCell(index, cell, pool))
	})
	if !g.eachRoot(spectra, func(cell *harmonic.Cell, root small.Matrix, pool *small.Pool) float64 {
		cell.Put(g.roots, wienerRoot(root, pool))
		g.fromNoise.Set(cell, root)
		return 0
	}) {
		return nil, ErrIndefinite
	}
	stream := key.With(1).Stream()
	stream.Fill(g.t)
	g.Multiply(g.a, g.fromNoise, g.t)
	if err := beginning.constrain(g.Sampler, key.With(3)); err != nil {
		return nil, err
	}
	g.centre(key.With(4))
	return g, g.evaluate(0)
}

// Values is the length of the caller's spectra.
func (g *Guided) Values() int { return g.FreeValues / g.Bands * g.bands.Len() }

// eachOther visits the cells that the caller does not move.
func (g *Guided) eachOther(do func(index int, cell *harmonic.Cell, pool *small.Pool)) {
	g.EachCell(func(index int, cell *harmonic.Cell, pool *small.Pool) {
		if !g.bands.Holds(cell) {
			do(index, cell, pool)
		}
	})
}

// Begin sets t.
func (g *Guided) Begin(step int) {
	g.learn(g.Cells, g.spectra, step)
	g.exchange(step, g.bands)
	g.reflect(step)
}

// Whiten puts the caller's spectra into the position, and reports whether they are positive semi-definite.
func (g *Guided) Whiten(spectra []float64) bool {
	return g.eachRoot(spectra, func(*harmonic.Cell, small.Matrix, *small.Pool) float64 { return 0 })
}

// eachRoot whitens the spectra and sets each guided cell's term from chol(C). It reports whether all could be factorised.
func (g *Guided) eachRoot(spectra []float64, term func(*harmonic.Cell, small.Matrix, *small.Pool) float64) bool {
	for row := range len(spectra) / g.bands.Len() {
		first, n := row*g.Bands+g.bands.From, g.bands.Len()
		floats.DivTo(g.spectra[first:][:n], spectra[row*n:][:n], g.Units[first:][:n])
	}
	g.EachCell(func(index int, cell *harmonic.Cell, pool *small.Pool) {
		if !g.bands.Holds(cell) {
			return
		}
		root := cell.Get(pool.Matrix(), g.spectra)
		for i := range root.N {
			root.Set(i, i, root.At(i, i)+theoryLoading*(1+root.At(i, i)))
		}
		cell.Put(g.spectra, root) // renew and exchange read them
		if g.terms[index] = math.NaN(); root.Cholesky(root) {
			g.terms[index] = term(cell, root, pool)
		}
	})
	return !floats.HasNaN(g.terms)
}

// logNormal is the log density of a cell's modes, given their summed power and their covariance's Cholesky factor.
func logNormal(cell *harmonic.Cell, root small.Matrix, power []float64, pool *small.Pool) float64 {
	inverse := pool.Matrix().Invert(root)
	trace := small.Dot(pool.Matrix().Mul(inverse, cell.Get(pool.Matrix(), power)).Data, inverse.Data)
	return -cell.Modes*root.LogDet() - trace/2
}

// LogLikelihood is ln p(t | C) = −Σ [ν ln|I + C| + tr((I + C)⁻¹ S)]/2, or −∞ if C is not positive semi-definite.
func (g *Guided) LogLikelihood(spectra []float64) float64 {
	if !g.eachRoot(spectra, func(cell *harmonic.Cell, root small.Matrix, pool *small.Pool) float64 {
		return logNormal(cell, totalRoot(root, pool), g.tPower, pool)
	}) {
		return math.Inf(-1)
	}
	return floats.Sum(g.terms)
}

// Finish ends a step at the given spectra. Of the new map it returns χ², and ln p(d | a) + ln p(a | C) up to a constant.
func (g *Guided) Finish(spectra []float64, step int) (chi2, logDensity float64, err error) {
	if !g.eachRoot(spectra, func(cell *harmonic.Cell, root small.Matrix, pool *small.Pool) float64 {
		g.moveRoot(cell, wienerRoot(root, pool), pool)
		return 0
	}) {
		return 0, 0, ErrIndefinite
	}
	g.eachOther(func(index int, cell *harmonic.Cell, pool *small.Pool) { g.stepCell(index, cell, step, pool) })
	if err := g.finishStep(step); err != nil {
		return 0, 0, err
	}
	g.eachRoot(spectra, func(cell *harmonic.Cell, root small.Matrix, pool *small.Pool) float64 {
		return logNormal(cell, root, g.aPower, pool)
	})
	logDensity = floats.Sum(g.terms) + g.LogDensity() // the guided cells add nothing to that
	return g.chi2, logDensity, nil
}
