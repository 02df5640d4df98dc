package schedule

import (
	"context"
	"math"

	"almanac/gocore/bandmove"
	"almanac/gocore/harmonic"
	"almanac/gocore/internal/random"
	"almanac/gocore/model"
	"almanac/gocore/overrelax"
)

// Guided samples the map while its caller moves the spectra of some bands, as a function of parameters. Those spectra are
// [spectrum][band], in the data's units.
//
// A step is Begin and Finish. Between them the caller may move by any rule that keeps prior × exp(LogLikelihood).
// On a small footprint, Scale and Settle may enclose a reversible rule before that, and the hidden sky then moves along.
type Guided struct {
	*overrelax.Guided
	schedule *Sampler
	band     *bandmove.Guided
	scaling  bool
	before   []float64 // the whitened spectra at Scale
	step     int
}

// NewGuided starts from a map drawn from the given spectra. The tuning must be prepared. It gives up when ctx is cancelled.
func NewGuided(ctx context.Context, w *model.Workspace, t *Tuning, bands harmonic.BandRange, spectra []float64, tune int, seed uint64, chain int) (_ *Guided, err error) {
	key := random.Key(seed).With(chain)
	g := &Guided{schedule: withMultilevel(w, t, tune, key.With(0)), before: w.NewSpectra()}
	g.Guided, err = overrelax.NewGuided(w, t.options(w.Model, tune), t.beginning(ctx, g.schedule.deep), bands, spectra, key)
	if err != nil {
		return nil, err
	}
	if g.schedule.Sampler = g.Sampler; t.Fractions != nil {
		g.band = bandmove.NewGuided(w, t.footprint, bands, tune)
	}
	return g, nil
}

// Learn comes before Scale. It returns the long solve that must then be made, or nil if none is due.
func (g *Guided) Learn() (solve func(context.Context) error) {
	p := g.Position()
	if g.band == nil || !g.Factorable(p.Spectra) || !g.band.Learn(p, g.step) {
		return nil
	}
	return func(ctx context.Context) error { return g.band.Freeze(ctx, p) }
}

// Scale reports whether that kind of move has begun.
func (g *Guided) Scale() bool {
	p := g.Position()
	copy(g.before, p.Spectra)
	g.scaling = g.band != nil && g.Factorable(p.Spectra) && g.band.Begin(p)
	return g.scaling
}

// LogLikelihood is that of the move in hand, or −∞ if the spectra are not positive semi-definite.
func (g *Guided) LogLikelihood(spectra []float64) float64 {
	switch {
	case !g.scaling:
		return g.Guided.LogLikelihood(spectra)
	case !g.Whiten(spectra):
		return math.Inf(-1)
	}
	return g.band.LogLikelihood(g.Position().Spectra)
}

// Settle reports whether the spectra are taken, and the chance of that. Otherwise the caller goes back to where it was at Scale.
func (g *Guided) Settle(spectra []float64) (taken bool, chance float64) {
	p, stream := g.Position(), g.schedule.key.With(g.step).With(-1).Stream()
	uniform := stream.Uniform()
	if g.Release(); g.Whiten(spectra) {
		chance = g.band.End(p, uniform)
	}
	if taken, g.scaling = uniform < chance, false; !taken {
		copy(p.Spectra, g.before)
	}
	g.Hold(true)
	return taken, chance
}

// Begin makes any other moves that are due, and sets t.
func (g *Guided) Begin() error {
	err := g.schedule.takeTurns(g.step)
	g.Guided.Begin(g.step)
	return err
}

// Finish ends a step at the given spectra. Of the new map it returns χ², and ln p(d | a) + ln p(a | C) up to a constant.
func (g *Guided) Finish(spectra []float64) (chi2, logDensity float64, err error) {
	g.step++
	return g.Guided.Finish(spectra, g.step-1)
}
