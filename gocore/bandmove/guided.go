package bandmove

import (
	"context"
	"math"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/harmonic"
	"almanac/gocore/internal/small"
	"almanac/gocore/model"
	"almanac/gocore/state"
)

// Guided is the band move for a caller who moves some bands' spectra itself, as a function of parameters. L is chol(C).
type Guided struct {
	decomposition
	terms []float64 // by cell
}

// NewGuided returns a move that warms up for tune steps, and is made on each.
func NewGuided(w *model.Workspace, footprint *Footprint, bands harmonic.BandRange, tune int) *Guided {
	return &Guided{newDecomposition(w, footprint, bands, tune), make([]float64, len(w.Space.Cells))}
}

// AddTo lists what warm-up has learnt.
func (g *Guided) AddTo(s state.State) { g.centre.addTo(s) }

// sum is over the cells, each at its K for the spectra. It is NaN if they cannot be factorised.
func (g *Guided) sum(spectra []float64, term func(s *surrogate, k mixing, pool *small.Pool) float64) float64 {
	g.eachSurrogate(func(s *surrogate, pool *small.Pool) {
		index := g.work.Space.NumberOf(s.Cell)
		root := s.Get(pool.Matrix(), spectra)
		if !root.Cholesky(root) {
			g.terms[index] = math.NaN()
			return
		}
		l := root.ScaleRows(s.rootDepths, root)
		g.terms[index] = term(s, mixingAt(l, pool), pool)
	})
	return floats.Sum(g.terms)
}

// setMixing sets each surrogate's chosen K from the spectra, and reports whether they could be factorised.
func (g *Guided) setMixing(spectra []float64, chosen func(*surrogate) blocks) bool {
	return !math.IsNaN(g.sum(spectra, func(s *surrogate, k mixing, _ *small.Pool) float64 {
		chosen(s).set(k.blocks)
		return 0
	}))
}

// Begin fixes y. It returns nil if the move cannot be made at this step. It may need a long solve, and then gives up
// when ctx is cancelled.
func (g *Guided) Begin(ctx context.Context, p model.Position, step int) (*FixedY, error) {
	if !g.work.Factorable(p.Spectra) {
		return nil, nil
	}
	g.learn(p.Spectra, step)
	if g.needsFreezing() {
		if err := g.freeze(ctx, p); err != nil {
			return nil, err
		}
		if !g.setMixing(g.centre.spectra, centreMixing) {
			return nil, errNotFactorable
		}
	}
	if !g.frozen || !g.setMixing(p.Spectra, lastMixing) {
		return nil, nil
	}
	g.fixY(p)
	return &FixedY{g, p, g.sum(p.Spectra, (*surrogate).halfChi2)}, nil
}

// FixedY is one move in hand. Until End, its caller may move the spectra by any reversible rule that keeps its
// prior × exp(LogLikelihood).
type FixedY struct {
	guided        *Guided
	position      model.Position
	firstHalfChi2 float64 // the surrogate's
}

// LogLikelihood is the surrogate's, up to a constant, or −∞ if the spectra cannot be factorised.
func (f *FixedY) LogLikelihood(spectra []float64) float64 {
	potential := f.guided.sum(spectra, func(s *surrogate, k mixing, pool *small.Pool) float64 {
		return s.halfChi2(k, pool) + s.mapPrior(k, pool)
	})
	if math.IsNaN(potential) {
		return math.Inf(-1)
	}
	return -potential
}

// End tests what the surrogate missed at the position's new spectra, and returns the chance of taking them. If the
// uniform number is below that, the map moves to suit them. Otherwise the caller must put the old spectra back.
func (f *FixedY) End(uniform float64) (chance float64) {
	g, p := f.guided, f.position
	if !g.setMixing(p.Spectra, lastMixing) {
		return 0
	}
	predicted := g.sum(p.Spectra, (*surrogate).halfChi2) - f.firstHalfChi2
	g.evaluate(p.Scratch, lastMixing)
	chance = acceptance(g.halfChi2Change(p) - predicted)
	if uniform < chance {
		g.accept(p)
	}
	return chance
}
