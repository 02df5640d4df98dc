package bandmove

import (
	"context"
	"errors"
	"math"
	"reflect"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/harmonic"
	"almanac/gocore/internal/random"
	"almanac/gocore/internal/small"
	"almanac/gocore/internal/testsky"
	"almanac/gocore/model"
	"almanac/gocore/overrelax"
	"almanac/gocore/state"
)

// untried has mixed spins, channels, templates, the matching prior and tied bands.
func untried(t *testing.T, tune int) (*Move, *Footprint, model.Position) {
	t.Helper()
	spec := testsky.Spec(4, 10, 0.5, 0, 2)
	spec.Tied, spec.Floor = []int{5}, [][]float64{{0.7, 0.7, 2}, {0.5, 0.5, 2}, {0.9, 0.9, 2}}
	w := testsky.Build(t, spec).NewWorkspace(1)
	sampler, err := overrelax.New(w, overrelax.Options{}, 1)
	if err == nil {
		err = sampler.Start(overrelax.Beginning{}, 2)
	}
	footprint, other := NewFootprint(w, Fractions(w, TracesOfSquare(w)))
	if err != nil || other != nil {
		t.Fatal(err, other)
	}
	return New(w, footprint, tune, math.Inf(1)), footprint, sampler.Position()
}

// started is at the start of a trajectory.
func started(t *testing.T) (*Move, model.Position) {
	t.Helper()
	m, _, p := untried(t, 0)
	var err error
	for step := range 3 {
		err = errors.Join(err, m.Prepare(t.Context(), p, step), m.Take(p, step, random.Key(3).With(step)))
	}
	if err = errors.Join(err, m.start(p, false, 4)); err != nil {
		t.Fatal(err)
	}
	return m, p
}

func TestTheCoordinatesGiveThePositionBack(t *testing.T) {
	m, p := started(t)
	m.evaluate(p.Scratch, lastMixing)
	m.eachBand(func(_ int, b *band, pool *small.Pool) { b.putSpectra(m.proposal, pool) })
	if !floats.EqualApprox(p.Scratch, p.A, 1e-10) || !floats.EqualApprox(m.image, p.Residual, 1e-10) || !floats.EqualApprox(m.proposal, p.Spectra, 1e-10) {
		t.Error("θ and y give another map, residual or spectra")
	}
}

// A wrong force would leave the move exact, but slow.
func TestTheForcesAddUpToTheSlopeOfTheEnergy(t *testing.T) {
	m, p := started(t)
	m.findGradients(p.Residual, lastGradient)
	pool := new(small.Pool).Reset(3)
	for _, b := range m.bands {
		force := b.gradient(small.New(3), pool).Add(b.remainderGradient(small.New(3), pool))
		for _, at := range []int{0, 3, 4, 6, 7, 8} {
			const nudge = 1e-5
			var energies [3]float64
			for i, change := range []float64{nudge, -2 * nudge, nudge} {
				b.theta.Data[at] += change
				b.keepMixing(pool)
				m.evaluate(p.Scratch, lastMixing)
				energies[i] = m.energy() + m.halfChi2Change(p)
			}
			if slope := (energies[0] - energies[1]) / (2 * nudge); !(math.Abs(slope-force.Data[at]) < 1e-5*(1+math.Abs(slope))) {
				t.Errorf("entry %d has the force %g, and the slope %g", at, force.Data[at], slope)
			}
		}
	}
}

func saved(m *Move) map[string][]float64 {
	s := state.State{}
	m.AddTo(s)
	return s.Arrays()
}

func TestACancelledSolveLosesNothing(t *testing.T) {
	const tune = 60
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	plain, _, expected := untried(t, tune)
	m, _, p := untried(t, tune)
	solves := 0
	for step := range tune {
		if err := m.Prepare(cancelled, p, step); errors.Is(err, context.Canceled) {
			solves++
			if !floats.EqualApprox(p.Residual, expected.Residual, 1e-10) {
				t.Fatalf("step %d was given up with another residual", step)
			}
			if err = m.Prepare(t.Context(), p, step); err != nil {
				t.Fatal(err)
			}
		}
		key := random.Key(3).With(step)
		if err := errors.Join(m.Take(p, step, key), plain.Prepare(t.Context(), expected, step), plain.Take(expected, step, key)); err != nil {
			t.Fatal(err)
		}
	}
	if solves != 3 || !slices.Equal(p.A, expected.A) || !reflect.DeepEqual(saved(m), saved(plain)) {
		t.Errorf("%d solves were cancelled, want 3; and the chain must equal one that had none", solves)
	}
}

func TestSpectraThatCannotBeFactorisedAreNeverUsed(t *testing.T) {
	m, footprint, p := untried(t, 0)
	sound, indefinite := p.Spectra, slices.Clone(p.Spectra)
	indefinite[m.work.Space.Free[0].Index(1, 1)] = -1
	broken := p
	broken.Spectra = indefinite
	if err := m.Prepare(t.Context(), broken, 0); err != nil || m.frozen {
		t.Errorf("they became C₀, with the error %v", err)
	}
	if err := errors.Join(m.Prepare(t.Context(), p, 1), m.Take(broken, 1, 0)); !errors.Is(err, errNotFactorable) {
		t.Errorf("a move from them gave the error %v", err)
	}
	g := NewGuided(m.work, footprint, harmonic.BandRange{To: m.work.Space.Bands}, 0)
	refused, _ := g.Begin(t.Context(), broken, 0)
	move, err := g.Begin(t.Context(), p, 0)
	if refused != nil || move == nil || err != nil {
		t.Fatal("a guided move must begin from the sound spectra alone")
	}
	if good, bad := move.LogLikelihood(sound), move.LogLikelihood(indefinite); math.IsInf(good, 0) || !math.IsInf(bad, -1) {
		t.Errorf("their likelihood is %g, and the sound ones' %g", bad, good)
	}
}
