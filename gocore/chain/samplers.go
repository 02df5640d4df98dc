package chain

import (
	"context"

	"almanac/gocore/harmonic"
	"almanac/gocore/hmc"
	"almanac/gocore/internal/random"
	"almanac/gocore/model"
	"almanac/gocore/posterior"
	"almanac/gocore/schedule"
	"almanac/gocore/state"
)

// sampler is what a chain asks of either method.
type sampler interface {
	Start(ctx context.Context, key random.Key) error
	Resume(next int) error
	// Step may return ctx's error, and has then not been taken.
	Step(ctx context.Context, step int) error
	// AddTo lists what, with the step count, fixes every later step.
	AddTo(s state.State)
	// Draw returns the coefficients, the spectra and Σ a aᵀ over each band, all whitened.
	Draw() (a, spectra, power []float64)
	// Residual is Ha − b of that draw.
	Residual() []float64
	// Gradient returns the coordinates and ∂ψ/∂y for Hanson's statistic, or nil after steps that lack them.
	// It need fill in only one of the map's strips in every so many.
	Gradient(step, every int) (y, gradient []float64)

	stats(dst []float64) []float64
	describe(step int, p *Progress)
}

// newSampler also returns the number of coordinates and of statistics.
func newSampler(w *model.Workspace, s *Settings, key random.Key) (_ sampler, dimension, stats int, err error) {
	if s.Method == "overrelax" {
		inner, err := schedule.New(w, &s.Tuning, s.Tune, key)
		return &overrelaxed{inner, s.Tune}, w.Space.Size(), 2, err
	}
	target, err := posterior.New(w, s.Coordinates)
	if err != nil {
		return nil, 0, 0, err
	}
	return &hamiltonian{
		sampler: hmc.NewSampler(target, target.Dimension(), s.Options, key), target: target, work: w,
		spectra: w.Space.NewSpectra(), power: w.Space.NewSpectra(), scatter: w.Space.NewScatter(),
	}, target.Dimension(), 7, nil
}

type overrelaxed struct {
	*schedule.Sampler
	tune int
}

func (o *overrelaxed) Draw() (a, spectra, power []float64) { return o.Overrelaxed.Draw() }

func (o *overrelaxed) Residual() []float64 { return o.Overrelaxed.Residual() }

func (o *overrelaxed) Gradient(step, every int) (y, gradient []float64) {
	return o.Overrelaxed.Gradient(step, every)
}

func (o *overrelaxed) stats(dst []float64) []float64 {
	return append(dst, o.Overrelaxed.LogDensity(), o.Overrelaxed.Chi2())
}

func (o *overrelaxed) describe(step int, p *Progress) {
	if p.Stage = "sampling"; step < o.tune {
		p.Stage = "warm-up"
	}
}

type hamiltonian struct {
	sampler        *hmc.Sampler
	target         *posterior.Posterior
	work           *model.Workspace
	last           hmc.Stats
	running        energyTrace
	spectra, power []float64
	scatter        *harmonic.Scatter
}

func (h *hamiltonian) AddTo(s state.State) { h.sampler.AddTo(s) }

func (h *hamiltonian) Start(_ context.Context, key random.Key) error {
	h.target.Start(h.sampler.Y, key)
	return h.Resume(0)
}

func (h *hamiltonian) Resume(int) error {
	h.sampler.Settle()
	return nil
}

func (h *hamiltonian) Step(_ context.Context, step int) error {
	if h.sampler.Stage(step) != h.sampler.Stage(step-1) {
		h.running = energyTrace{}
	}
	h.last = h.sampler.Step(step)
	h.running.add(h.last)
	return nil
}

func (h *hamiltonian) Draw() (a, spectra, power []float64) {
	h.target.Spectra(h.spectra, h.sampler.Y)
	h.work.Power(h.power, h.scatter, h.target.Coefficients())
	return h.target.Coefficients(), h.spectra, h.power
}

func (h *hamiltonian) Residual() []float64 { return h.target.Residual() }

func (h *hamiltonian) Gradient(_, _ int) (y, gradient []float64) { return h.sampler.Y, h.sampler.Grad }

func (h *hamiltonian) stats(dst []float64) []float64 {
	diverging := 0.0
	if h.last.Diverging {
		diverging = 1
	}
	return append(dst, -h.target.Potential(), h.target.Chi2(), h.last.Energy, h.last.Acceptance, diverging,
		float64(h.last.Leapfrogs), h.last.Scale)
}

func (h *hamiltonian) describe(step int, p *Progress) {
	p.Stage = h.sampler.Stage(step)
	if t := h.running; t.squares > 0 && t.squares < 1e300 {
		acceptance, fmi := t.accepted/t.count, t.jumps/t.squares
		p.Acceptance, p.FMI = &acceptance, &fmi
	}
}

// energyTrace has the running sums behind the acceptance rate and the fraction of missing information.
type energyTrace struct{ count, accepted, last, mean, squares, jumps float64 }

func (t *energyTrace) add(s hmc.Stats) {
	if t.count > 0 {
		t.jumps += (s.Energy - t.last) * (s.Energy - t.last)
	}
	offset := s.Energy - t.mean
	t.count, t.accepted, t.last = t.count+1, t.accepted+s.Acceptance, s.Energy
	t.mean += offset / t.count
	t.squares += offset * (s.Energy - t.mean)
}
