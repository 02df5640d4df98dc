package overrelax

import (
	"errors"
	"math"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/harmonic"
	"almanac/gocore/internal/random"
	"almanac/gocore/internal/small"
	"almanac/gocore/model"
	"almanac/gocore/overrelax/internal/spectra"
)

// A theory may be singular, so each C_ii is raised by this fraction of itself and of the noise power.
const theoryLoading = 1e-12

// ErrIndefinite is the one error that other spectra would mend.
var ErrIndefinite = errors.New("the theory's spectra are not finite and positive semi-definite")

// Guided samples the map while its caller moves the spectra of some bands, as a function of parameters.
// Any other bands are free, and move as Sampler moves them.
// The caller's spectra are [spectrum][band], over its own bands, in the data's units.
type Guided struct {
	Sampler *Sampler
	bands   harmonic.BandRange
	terms   []float64 // by cell
}

// NewGuided starts from a map drawn from the given spectra.
func NewGuided(w *model.Workspace, options Options, beginning Beginning, bands harmonic.BandRange, given []float64, key random.Key) (*Guided, error) {
	g := &Guided{Sampler: newSampler(w, options, key.With(0)), bands: bands, terms: make([]float64, len(w.Space.Cells))}
	if err := w.CheckProperBut(g.bands); err != nil {
		return nil, err
	}
	beginning.disperse(g.Sampler, key.With(2))
	g.eachOther(func(index int, cell *harmonic.Cell, pool *small.Pool) {
		g.Sampler.fromNoise.Set(cell, g.Sampler.startCell(index, cell, pool))
	})
	if !g.eachRoot(given, func(cell *harmonic.Cell, root small.Matrix, pool *small.Pool) float64 {
		cell.Put(g.Sampler.roots, spectra.WienerRoot(root, pool))
		g.Sampler.fromNoise.Set(cell, root)
		return 0
	}) {
		return nil, ErrIndefinite
	}
	stream := key.With(1).Stream()
	stream.Fill(g.Sampler.scratch)
	g.Sampler.work.Multiply(g.Sampler.a, g.Sampler.fromNoise, g.Sampler.scratch)
	if err := beginning.constrain(g.Sampler, key.With(3)); err != nil {
		return nil, err
	}
	g.Sampler.centre(key.With(4))
	return g, g.Sampler.evaluate(0)
}

// Values is the length of the caller's spectra.
func (g *Guided) Values() int {
	return g.Sampler.space.FreeValues / g.Sampler.space.Bands * g.bands.Len()
}

// eachOther visits the cells that the caller does not move.
func (g *Guided) eachOther(do func(index int, cell *harmonic.Cell, pool *small.Pool)) {
	g.Sampler.work.EachCell(func(index int, cell *harmonic.Cell, pool *small.Pool) {
		if !g.bands.Holds(cell) {
			do(index, cell, pool)
		}
	})
}

// FixedT is a step in hand. Until End, its caller may move the spectra by any rule that keeps prior × exp(LogLikelihood).
type FixedT struct {
	guided *Guided
	step   int
}

// Begin reflects v, which sets t.
func (g *Guided) Begin(step int) FixedT {
	s := g.Sampler
	s.friction.learn(s.space.Cells, s.spectra, step)
	s.exchange(step, g.bands)
	s.reflect(step)
	return FixedT{g, step}
}

// Whiten puts the caller's spectra into the position, and reports whether they are positive semi-definite.
func (g *Guided) Whiten(given []float64) bool {
	return g.eachRoot(given, func(*harmonic.Cell, small.Matrix, *small.Pool) float64 { return 0 })
}

// eachRoot whitens the spectra and sets each guided cell's term from chol(C). It reports whether all could be factorised.
func (g *Guided) eachRoot(given []float64, term func(*harmonic.Cell, small.Matrix, *small.Pool) float64) bool {
	for row := range len(given) / g.bands.Len() {
		first, n := row*g.Sampler.space.Bands+g.bands.From, g.bands.Len()
		floats.DivTo(g.Sampler.spectra[first:][:n], given[row*n:][:n], g.Sampler.work.Units[first:][:n])
	}
	g.Sampler.work.EachCell(func(index int, cell *harmonic.Cell, pool *small.Pool) {
		if !g.bands.Holds(cell) {
			return
		}
		root := cell.Get(pool.Matrix(), g.Sampler.spectra)
		for i := range root.N {
			root.Set(i, i, root.At(i, i)+theoryLoading*(1+root.At(i, i)))
		}
		cell.Put(g.Sampler.spectra, root) // renew and exchange read them
		g.terms[index] = math.NaN()
		if root.Cholesky(root) {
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
func (f FixedT) LogLikelihood(given []float64) float64 {
	g := f.guided
	factorable := g.eachRoot(given, func(cell *harmonic.Cell, root small.Matrix, pool *small.Pool) float64 {
		return logNormal(cell, spectra.TotalRoot(root, pool), g.Sampler.tPower, pool)
	})
	if !factorable {
		return math.Inf(-1)
	}
	return floats.Sum(g.terms)
}

// End moves the map at the given spectra. It returns its χ², and ln p(d | a) + ln p(a | C) up to a constant.
func (f FixedT) End(given []float64) (chi2, logDensity float64, err error) {
	g, s := f.guided, f.guided.Sampler
	factorable := g.eachRoot(given, func(cell *harmonic.Cell, root small.Matrix, pool *small.Pool) float64 {
		s.moveRoot(cell, spectra.WienerRoot(root, pool), pool)
		return 0
	})
	if !factorable {
		return 0, 0, ErrIndefinite
	}
	g.eachOther(func(index int, cell *harmonic.Cell, pool *small.Pool) { s.stepCell(index, cell, f.step, pool) })
	if err := s.finishStep(f.step); err != nil {
		return 0, 0, err
	}
	g.eachRoot(given, func(cell *harmonic.Cell, root small.Matrix, pool *small.Pool) float64 {
		return logNormal(cell, root, s.aPower, pool)
	})
	return s.chi2, floats.Sum(g.terms) + s.LogDensity(), nil // the guided cells add nothing to the second
}
