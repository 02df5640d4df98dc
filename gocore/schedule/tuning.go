package schedule

import (
	"context"
	"fmt"
	"math"
	"runtime/debug"
	"slices"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/bandmove"
	"almanac/gocore/internal/random"
	"almanac/gocore/model"
	"almanac/gocore/multilevel"
	"almanac/gocore/overrelax"
	"almanac/gocore/subcycle"
)

const (
	// The multilevel move pays where a bump under the mask has a lower frequency than this.
	slowBump = 0.02
	// Steps between moves, for each application of H that a move costs. The move takes the larger share where the
	// median band needs it too: the spacing falls as medianSpacing/√(1 + S/N) of that band.
	closestSpacing, widestSpacing, medianSpacing = 0.7, 2.8, 7

	topSteps      = 20   // of Lanczos's method, for the top eigenvalue of K Q
	firstLowSteps = 16   // and for the lowest with no levels; they double
	mostLowSteps  = 2048 // until the estimate keeps this fraction of its value:
	lowestSettled = 0.6
	guessMargin   = 10 // the lowest multipoles may far exceed a smooth guess, and too much friction would slow them
	quietSignal   = 10 // below this, ω is friction enough
)

// Tuning is what the data say about how a model's chains should move. Any values leave the posterior exact.
// The zero value has only the over-relaxed step, with no least friction.
type Tuning struct {
	// Slowest is the lowest frequency of a map mode that the move does not renew, or 0 if that is too low to measure.
	Slowest float64 `json:"slowest"`
	// Period is about the most steps that such a mode takes to swing, or 0 if there is none.
	Period float64 `json:"period"`

	// Spectra are smooth ones of the components that the move serves; nil for the others.
	Spectra []multilevel.Spectrum `json:"spectra"`
	Top     float64               `json:"top"`   // eigenvalue of K Q
	Every   int                   `json:"every"` // steps from one move to the next; 0 for no move

	// Fractions are each component's effective share of the sky; nil unless the footprint is small, or a band as slow.
	Fractions []float64 `json:"fractions"`
	// SlowestCost is that of an effective sample of the slowest band without the band move, up to the most that the
	// move can cost.
	SlowestCost float64 `json:"slowest_cost"`
	// Repeats, if it is not 0, is how many over-relaxed steps make a whole one, in place of the band move.
	Repeats int            `json:"repeats"`
	Cuts    []subcycle.Cut `json:"cuts"`

	ladder    *multilevel.Ladder
	footprint *bandmove.Footprint
	levels    []*model.Model
}

// Tune depends on the model alone, and gives up when ctx is cancelled.
func Tune(ctx context.Context, w *model.Workspace) (*Tuning, error) {
	t, others := new(Tuning), multilevel.Guess(w.Model)
	if err := t.planMove(ctx, w, others); err != nil {
		return nil, err
	}
	if err := t.planSmall(w); err != nil {
		return nil, err
	}
	for c := range others {
		if t.renews(w.Model, c) {
			others[c] = nil
		}
	}
	return t, t.findSlowest(ctx, w, others)
}

// Prepare makes the levels of a tuning that was stored.
func (t *Tuning) Prepare(ctx context.Context, w *model.Workspace) (err error) {
	if t.Fractions != nil || t.Every > 0 {
		defer debug.FreeOSMemory() // their scratch makes room for the chains
	}
	if err = t.prepareSmall(w); err != nil || t.Every == 0 || t.ladder != nil {
		return err
	}
	if t.Every < 0 || t.Every%2 != 0 || !(t.Top > 0) {
		return fmt.Errorf("schedule: the multilevel move needs an even spacing and a positive eigenvalue, but got %d and %g", t.Every, t.Top)
	}
	t.ladder, err = multilevel.NewLadder(ctx, w, t.Spectra)
	return err
}

func (t *Tuning) serves(component int) bool { return t.Every > 0 && t.Spectra[component] != nil }

// renews is false for spin 2, which a mask leaves with a few modes that no bump makes.
func (t *Tuning) renews(m *model.Model, component int) bool {
	return t.serves(component) && m.Sensitivity(component).Spin == 0
}

func (t *Tuning) planMove(ctx context.Context, w *model.Workspace, guesses []multilevel.Spectrum) error {
	spectra := make([]multilevel.Spectrum, len(guesses))
	for c, guess := range guesses {
		if w.PeakOf(c) > 1/(slowBump*slowBump) {
			spectra[c] = slices.Clone(guess)
		}
	}
	ladder, err := multilevel.NewLadder(ctx, w, spectra)
	if err != nil || slices.Min(ladder.Slowest) > slowBump {
		return err
	}
	for c, frequency := range ladder.Slowest {
		if frequency > slowBump {
			spectra[c] = nil
		}
	}
	if ladder, err = multilevel.Refine(ctx, w, spectra, ladder); err != nil {
		return err
	}
	solver, x := multilevel.NewSmoothSystem(w, ladder, spectra).NewSolver(), w.NewVector()
	w.FillNormal(x, random.Key(0))
	err = solver.Solve(ctx, x, x, func() bool { return solver.Steps() >= topSteps })
	if _, top := solver.Eigenvalues(solver.Steps()); top > 0 && ladder.Share > 0 {
		t.Spectra, t.Top, t.ladder = spectra, top, ladder
		t.Every = 2 * int(math.Ceil(spacing(w.Model, spectra)*multilevel.MoveCost(w.Model, ladder)/2))
	}
	return err
}

func spacing(m *model.Model, spectra []multilevel.Spectrum) float64 {
	signal := 0.0
	for c, smooth := range spectra {
		if sensitivity := m.Sensitivity(c); smooth != nil && sensitivity.Spin == 0 {
			signal = max(signal, slices.Sorted(slices.Values(smooth.ByEll(sensitivity.Lmax)))[sensitivity.Lmax/2])
		}
	}
	return min(max(medianSpacing/math.Sqrt(1+signal), closestSpacing), widestSpacing)
}

// findSlowest looks for the lowest eigenvalue of W(H + C⁻¹), which is that mode's frequency squared. It takes about
// 1/ω steps at most, a small part of the warm-up that ω would call for. It spoils the spectra.
func (t *Tuning) findSlowest(ctx context.Context, w *model.Workspace, spectra []multilevel.Spectrum) error {
	peak := 0.0
	for c, smooth := range spectra {
		if smooth != nil {
			floats.Scale(guessMargin, smooth)
			peak = max(peak, w.PeakOf(c))
			t.Period = math.Pi * math.Sqrt(1+peak)
		}
	}
	if peak < quietSignal || t.Fractions != nil { // a small footprint hides modes of every l, so ω is their frequency
		return nil
	}
	solver, x, check, gaveUp := multilevel.NewSmoothSystem(w, nil, spectra).NewSolver(), w.NewVector(), 2*firstLowSteps, false
	w.FillNormal(x, random.Key(0))
	err := solver.Solve(ctx, x, x, func() bool {
		if solver.Steps() < check {
			return false
		}
		before, _ := solver.Eigenvalues(check / 2)
		if now, _ := solver.Eigenvalues(check); now > lowestSettled*before {
			return true
		}
		check *= 2
		gaveUp = float64(check) > min(math.Sqrt(peak), mostLowSteps)
		return gaveUp
	})
	if lowest, _ := solver.Eigenvalues(solver.Steps()); !gaveUp && lowest > 0 {
		t.Slowest = math.Sqrt(min(lowest, 1))
		t.Period = min(t.Period, math.Pi/t.Slowest)
	}
	return err
}

func (t *Tuning) options(m *model.Model, tune int) overrelax.Options {
	least := make([]float64, m.Space.Components)
	for c := range least {
		if !t.renews(m, c) {
			least[c] = t.Slowest
		}
	}
	return overrelax.Options{Tune: tune, Least: least}
}

// beginning starts the components that the multilevel move serves from their smooth spectra, since a mask spreads much of a steep
// spectrum's power to other multipoles. The move may be nil.
func (t *Tuning) beginning(ctx context.Context, m *model.Model, move *multilevel.Move) overrelax.Beginning {
	if move == nil {
		return overrelax.Beginning{}
	}
	guess := multilevel.Put(m.Space.NewSpectra(), m, t.Spectra)
	for _, cell := range m.Space.Free {
		for i, c := range cell.Components {
			if at := cell.Index(i, i); !t.serves(c) {
				guess[at] = m.Pseudo[at]
			}
		}
	}
	constrain := func(a, spectra []float64, key random.Key) error { return move.Constrain(ctx, a, spectra, key) }
	return overrelax.Beginning{Guess: guess, Constrain: constrain}
}
