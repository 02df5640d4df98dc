package schedule

import (
	"context"
	"errors"
	"math"
	"slices"

	"almanac/gocore/bandmove"
	"almanac/gocore/harmonic"
	"almanac/gocore/internal/random"
	"almanac/gocore/model"
	"almanac/gocore/overrelax"
	"almanac/gocore/state"
)

var errPhaseOpen = errors.New("schedule: the last phase of this chain has not ended")

// Guided samples the map while its caller moves the spectra of some bands, as a function of parameters. Those spectra are
// [spectrum][band], in the data's units.
//
// The caller moves them within a phase, which has a likelihood of its own. Each step is one Marginal phase. On a small
// footprint, a Scaling phase may come before it.
type Guided struct {
	sampler  *overrelax.Guided
	schedule *Sampler         // of the other moves
	band     *bandmove.Guided // nil unless the footprint is small
	step     int
	inPhase  bool
}

// NewGuided starts from a map drawn from the given spectra. The tuning must be prepared. It gives up when ctx is cancelled.
func NewGuided(ctx context.Context, w *model.Workspace, t *Tuning, bands harmonic.BandRange, spectra []float64, tune int, seed uint64, chain int) (*Guided, error) {
	key := random.Key(seed).With(chain)
	schedule := withMultilevel(w, t, tune, key.With(0))
	sampler, err := overrelax.NewGuided(w, t.options(w.Model, tune), t.beginning(ctx, w.Model, schedule.deep), bands, spectra, key)
	if err != nil {
		return nil, err
	}
	schedule.Overrelaxed = sampler.Sampler
	g := &Guided{sampler: sampler, schedule: schedule}
	if t.Fractions != nil {
		g.band = bandmove.NewGuided(w, t.footprint, bands, tune)
	}
	return g, nil
}

// Values is the length of the caller's spectra.
func (g *Guided) Values() int { return g.sampler.Values() }

// State lists what fixes every later step. It holds only between steps. After restoring it, call Resume.
func (g *Guided) State() state.State {
	s := state.State{}
	s.Add("step", state.Number(&g.step))
	g.schedule.AddTo(s)
	if g.band != nil {
		g.band.AddTo(s)
	}
	return s
}

// Resume prepares the next step from the state.
func (g *Guided) Resume() error { return g.sampler.Sampler.Resume(g.step) }

// Scales reports whether the chain has Scaling phases.
func (g *Guided) Scales() bool { return g.band != nil }

// Scaling is a phase in which the hidden sky moves along with the spectra. The caller may move them by any reversible
// rule that keeps prior × exp(LogLikelihood).
type Scaling struct {
	chain  *Guided
	move   *bandmove.FixedY
	before []float64 // the whitened spectra at its start
}

// BeginScaling returns nil if there is no such phase at this step. It gives up when ctx is cancelled.
func (g *Guided) BeginScaling(ctx context.Context) (*Scaling, error) {
	if g.inPhase {
		return nil, errPhaseOpen
	}
	if g.band == nil {
		return nil, nil
	}
	p := g.sampler.Sampler.Position()
	move, err := g.band.Begin(ctx, p, g.step)
	if move == nil {
		return nil, err
	}
	g.inPhase = true
	return &Scaling{g, move, slices.Clone(p.Spectra)}, nil
}

// Values is the length of the caller's spectra.
func (s *Scaling) Values() int { return s.chain.Values() }

// LogLikelihood is −∞ if the spectra are not positive semi-definite.
func (s *Scaling) LogLikelihood(spectra []float64) float64 {
	guided := s.chain.sampler
	if !guided.Whiten(spectra) {
		return math.Inf(-1)
	}
	return s.move.LogLikelihood(guided.Sampler.Position().Spectra)
}

// End reports whether the spectra are taken, and the chance of that. If not, the caller goes back to where it began.
func (s *Scaling) End(spectra []float64) (taken bool, chance float64) {
	g, sampler := s.chain, s.chain.sampler.Sampler
	stream := g.schedule.key.With(g.step).With(-1).Stream()
	uniform := stream.Uniform()
	sampler.Release()
	if g.sampler.Whiten(spectra) {
		chance = s.move.End(uniform)
	}
	taken = uniform < chance
	if !taken {
		copy(sampler.Position().Spectra, s.before)
	}
	sampler.Hold(true)
	g.inPhase = false
	return taken, chance
}

// Marginal is a phase in which the map is integrated out. The caller may move the spectra by any rule that keeps
// prior × exp(LogLikelihood).
type Marginal struct {
	chain *Guided
	step  overrelax.FixedT
}

// BeginMarginal first makes any other moves that are due.
func (g *Guided) BeginMarginal() (*Marginal, error) {
	if g.inPhase {
		return nil, errPhaseOpen
	}
	if err := g.schedule.takeTurns(g.step); err != nil {
		return nil, err
	}
	g.inPhase = true
	return &Marginal{g, g.sampler.Begin(g.step)}, nil
}

// Values is the length of the caller's spectra.
func (m *Marginal) Values() int { return m.chain.Values() }

// LogLikelihood is −∞ if the spectra are not positive semi-definite.
func (m *Marginal) LogLikelihood(spectra []float64) float64 { return m.step.LogLikelihood(spectra) }

// End draws a map at the given spectra. It returns its χ², and ln p(d | a) + ln p(a | C) up to a constant.
func (m *Marginal) End(spectra []float64) (chi2, logDensity float64, err error) {
	m.chain.step++
	m.chain.inPhase = false
	return m.step.End(spectra)
}
