package multilevel

import (
	"context"
	"math"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/conjugate"
	"almanac/gocore/harmonic"
	"almanac/gocore/internal/random"
	"almanac/gocore/internal/small"
	"almanac/gocore/model"
	"almanac/gocore/state"
)

const (
	topMargin = 1.15 // on the top eigenvalue, which was estimated from below and for smooth spectra
	shortest  = 0.7  // a trajectory is shortened at random, down to this fraction, lest a mode come back to its start
	// In warm-up, the steps shrink by this factor after an energy error larger than this.
	shrinkage, largeError = 0.93, 5
	// The solve for the first map ends at this energy in each mode's error, or after so many steps.
	startError, startSteps = 3e-3, 200
)

// Move is Hamiltonian dynamics of the map at fixed spectra, with the inverse mass K, and a Metropolis test.
type Move struct {
	*System
	top     float64 // eigenvalue of K Q
	tune    int
	roots   []float64 // chol(C), as an array of spectra
	inverse *harmonic.Couplings

	stepScale          float64
	accepted, rejected int // after warm-up

	x, residual, velocity, kick []float64
}

// NewMove returns a move that warms up for tune steps.
func NewMove(w *model.Workspace, ladder *Ladder, top float64, tune int) *Move {
	return &Move{
		System: NewSystem(w, ladder, w.Space.NewVector()), top: top, tune: tune, roots: w.Space.NewSpectra(), inverse: w.Space.NewCouplings(harmonic.Lower),
		stepScale: 1,
		x:         w.Space.NewVector(), residual: w.Space.NewVector(), velocity: w.Space.NewVector(), kick: w.Space.NewVector(),
	}
}

// AddTo lists what warm-up has learnt, and the counts of the tests.
func (t *Move) AddTo(s state.State) {
	s.Add("trajectories", state.Number(&t.stepScale), state.Number(&t.accepted), state.Number(&t.rejected))
}

// setSpectra reports whether they could be factorised.
func (t *Move) setSpectra(spectra []float64) bool {
	t.work.EachCell(func(_ int, cell *harmonic.Cell, pool *small.Pool) {
		root := cell.Get(pool.Matrix(), spectra)
		if !root.Cholesky(root) {
			root.Set(0, 0, math.NaN())
		}
		cell.Put(t.roots, root)
		t.inverse.Set(cell, pool.Matrix().Invert(root))
	})
	if floats.HasNaN(t.roots) {
		return false
	}
	t.SetRoots(t.roots)
	return true
}

// integrate kicks and drifts in turn, from the velocity and the residual in hand, and returns the change of energy.
// A kick y changes the kinetic energy by y·(v + v′)/2, so K is never inverted.
func (t *Move) integrate(times []float64, unit float64, gradient []float64) float64 {
	var change [1]float64
	t.Gradient(gradient, t.x, t.residual)
	for i, time := range times {
		time *= unit
		if i%2 == 0 {
			t.Precondition(t.kick, gradient)
			t.work.SumRanges(change[:], len(gradient), func(from, to int, sum []float64) {
				v, g, kick := t.velocity[from:to], gradient[from:to], t.kick[from:to]
				sum[0] = -time * (floats.Dot(g, v) - time/2*floats.Dot(g, kick))
				floats.AddScaled(v, -time, kick)
			})
			continue
		}
		push := t.Push(t.velocity)
		t.work.SumRanges(change[:], len(gradient), func(from, to int, sum []float64) {
			sum[0] = time / 2 * floats.Dot(t.velocity[from:to], gradient[from:to])
			floats.AddScaled(t.x[from:to], time, t.velocity[from:to])
			floats.AddScaled(t.residual[from:to], time, push[from:to])
		})
		t.Gradient(gradient, t.x, t.residual)
		change[0] += time / 2 * t.work.Dot(t.velocity, gradient)
	}
	return change[0]
}

// count leaves out the first half of warm-up, when an error may come from the chain's excess energy.
func (t *Move) count(step int, change float64, taken bool) {
	switch {
	case step >= t.tune && taken:
		t.accepted++
	case step >= t.tune:
		t.rejected++
	case step >= t.tune/2 && !(change < largeError):
		t.stepScale *= shrinkage
	}
}

// Take makes the move. It leaves the spectra as they are.
func (t *Move) Take(p model.Position, step int, key random.Key) error {
	if !t.setSpectra(p.Spectra) {
		return nil
	}
	stream := key.With(0).Stream()
	t.work.Multiply(t.x, t.inverse, p.A)
	copy(t.residual, p.Residual)
	t.Draw(t.velocity, key.With(1))
	unit := t.stepScale * (shortest + (1-shortest)*stream.Uniform()) / math.Sqrt(topMargin*t.top)
	change := t.integrate(rampFor(t.work.Model), unit, p.Scratch)
	taken := stream.Exponential() > change
	t.count(step, change, taken)
	if taken {
		t.ToMap(p.A, t.x)
		copy(p.Residual, t.residual)
	}
	return nil
}

// Constrain draws a roughly from p(a | C, d). Shedding the energy of a start that ignored the data would take ever
// longer as the signal-to-noise grew.
func (t *Move) Constrain(ctx context.Context, a, spectra []float64, key random.Key) error {
	if !t.setSpectra(spectra) {
		return nil
	}
	t.work.DrawDataNoise(t.residual, key.With(0))
	floats.Add(t.residual, t.work.B)
	t.work.FillNormal(t.x, key.With(1))
	t.Gradient(t.x, t.x, t.residual)
	solver := conjugate.NewSolver(t.System, t.work.Loops, [conjugate.Vectors][]float64{t.residual, t.velocity, t.kick})
	err := solver.Solve(ctx, t.x, t.x, func() bool {
		return solver.Steps() >= startSteps || solver.Error() < startError*float64(t.work.Space.Modes)
	})
	t.ToMap(a, t.x)
	return err
}
