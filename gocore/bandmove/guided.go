package bandmove

import (
	"context"
	"math"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/harmonic"
	"almanac/gocore/internal/small"
	"almanac/gocore/model"
)

// Guided lets a caller move some bands' spectra at fixed y, with L = chol(C), by any reversible rule that keeps its
// prior × exp(LogLikelihood). End then tests what the surrogate missed.
type Guided struct {
	frame
	terms  []float64 // by cell
	misfit float64   // the surrogate's χ²/2 at the start
}

// NewGuided returns a move that warms up for tune steps, and is made on each.
func NewGuided(w *model.Workspace, footprint *Footprint, bands harmonic.BandRange, tune int) *Guided {
	return &Guided{frame: newFrame(w, footprint, bands, tune), terms: make([]float64, len(w.Cells))}
}

// sum is over the cells, each at its K for the spectra. It is NaN if they cannot be factorised.
func (g *Guided) sum(spectra []float64, term func(s *surrogate, k point, pool *small.Pool) float64) float64 {
	g.each(func(s *surrogate, pool *small.Pool) {
		root := s.Get(pool.Matrix(), spectra)
		if !root.Cholesky(root) {
			g.terms[g.NumberOf(s.Cell)] = math.NaN()
			return
		}
		g.terms[g.NumberOf(s.Cell)] = term(s, pointAt(root.ScaleRows(s.roots, root), pool), pool)
	})
	return floats.Sum(g.terms)
}

// stand keeps each cell's K, and returns the surrogate's χ²/2.
func stand(s *surrogate, k point, pool *small.Pool) float64 {
	s.at.set(k.pair)
	return s.misfit(k, pool)
}

// Learn takes in the spectra at a step, and reports whether Freeze must follow.
func (g *Guided) Learn(p model.Position, step int) bool {
	g.learn(p.Spectra, step)
	return g.stale()
}

// Freeze takes a long solve, and gives up when ctx is cancelled.
func (g *Guided) Freeze(ctx context.Context, p model.Position) error {
	if err := g.freeze(ctx, p); err != nil {
		return err
	}
	g.sum(g.centre, func(s *surrogate, k point, _ *small.Pool) float64 { // freeze has factorised them
		s.centre.set(k.pair)
		return 0
	})
	return nil
}

// Begin fixes y, and reports whether the move can be made.
func (g *Guided) Begin(p model.Position) bool {
	if !g.ready || math.IsNaN(g.sum(p.Spectra, stand)) {
		return false
	}
	g.fix(p)
	g.misfit = g.sum(p.Spectra, stand)
	return true
}

// LogLikelihood is the surrogate's, up to a constant, or −∞ if the spectra cannot be factorised.
func (g *Guided) LogLikelihood(spectra []float64) float64 {
	energy := g.sum(spectra, func(s *surrogate, k point, pool *small.Pool) float64 { return s.misfit(k, pool) + s.prior(k, pool) })
	if math.IsNaN(energy) {
		return math.Inf(-1)
	}
	return -energy
}

// End moves the map to suit the position's new spectra, if a uniform number allows, and returns the chance of that.
// Otherwise the caller must put the old spectra back.
func (g *Guided) End(p model.Position, uniform float64) (chance float64) {
	guessed := g.sum(p.Spectra, stand) - g.misfit
	g.evaluate(p.Scratch, atHand)
	if chance = chanceOf(g.rise(p) - guessed); uniform < chance {
		g.accept(p)
	}
	return chance
}
