package overrelax

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/harmonic"
	"almanac/gocore/internal/small"
	"almanac/gocore/model"
	"almanac/gocore/multilevel"
)

const (
	topMargin = 1.15 // on the top eigenvalue, which was estimated from below and for smooth spectra
	shortest  = 0.7  // a trajectory is shortened at random, down to this fraction, lest a mode come back to its start
	// In warm-up, the steps shrink by this factor after an energy error larger than this.
	shrinkage, largeError = 0.93, 5
)

// Places in a trajectory's record.
const (
	stepScale = iota
	accepted  // after warm-up
	rejected
)

// trajectory is the multilevel move: Hamiltonian dynamics of the map at fixed spectra, with the inverse mass K, and a
// Metropolis test.
type trajectory struct {
	*multilevel.System
	tuning  *Tuning
	roots   []float64 // chol(C), as an array of spectra
	inverse *harmonic.Couplings
	record  []float64

	x, residual, velocity, kick []float64
}

// newTrajectory is nil if the tuning has no move.
func newTrajectory(w *model.Workspace, t *Tuning) *trajectory {
	if t.Every == 0 {
		return nil
	}
	return &trajectory{
		System: multilevel.NewSystem(w, t.ladder), tuning: t, roots: w.NewSpectra(), inverse: w.NewCouplings(harmonic.Lower),
		record: []float64{stepScale: 1, accepted: 0, rejected: 0},
		x:      w.NewVector(), residual: w.NewVector(), velocity: w.NewVector(), kick: w.NewVector(),
	}
}

// due is true on odd steps only. They are never kicked, so Ha − b is at hand.
func (t *trajectory) due(step int) bool { return t != nil && step%t.tuning.Every == 1 }

// setSpectra reports whether they could be factorised.
func (t *trajectory) setSpectra(spectra []float64) bool {
	t.EachCell(func(_ int, cell *harmonic.Cell, pool *small.Pool) {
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
func (t *trajectory) integrate(times []float64, unit float64, gradient []float64) float64 {
	var change [1]float64
	t.Gradient(gradient, t.x, t.residual)
	for i, time := range times {
		time *= unit
		if i%2 == 0 {
			t.Precondition(t.kick, gradient)
			t.SumRanges(change[:], len(gradient), func(from, to int, sum []float64) {
				v, g, kick := t.velocity[from:to], gradient[from:to], t.kick[from:to]
				sum[0] = -time * (floats.Dot(g, v) - time/2*floats.Dot(g, kick))
				floats.AddScaled(v, -time, kick)
			})
			continue
		}
		push := t.Push(t.velocity)
		t.SumRanges(change[:], len(gradient), func(from, to int, sum []float64) {
			sum[0] = time / 2 * floats.Dot(t.velocity[from:to], gradient[from:to])
			floats.AddScaled(t.x[from:to], time, t.velocity[from:to])
			floats.AddScaled(t.residual[from:to], time, push[from:to])
		})
		t.Gradient(gradient, t.x, t.residual)
		change[0] += time / 2 * t.Dot(t.velocity, gradient)
	}
	return change[0]
}

// count leaves out the first half of warm-up, when an error may come from the chain's excess energy.
func (t *trajectory) count(step, tune int, change float64, taken bool) {
	switch {
	case step >= tune && taken:
		t.record[accepted]++
	case step >= tune:
		t.record[rejected]++
	case step >= tune/2 && !(change < largeError):
		t.record[stepScale] *= shrinkage
	}
}

// renew makes the move if it is due. u = v − Σa is independent of a, and stays as it is.
func (s *Sampler) renew(step int) {
	t := s.trajectory
	if !t.due(step) || !t.setSpectra(s.spectra) {
		return
	}
	key := s.key.With(step).With(trajectoryNoise)
	stream := key.With(0).Stream()
	t.Multiply(t.x, t.inverse, s.a)
	copy(t.residual, s.residual)
	t.Draw(t.velocity, key.With(1))
	unit := t.record[stepScale] * (shortest + (1-shortest)*stream.Uniform()) / math.Sqrt(topMargin*t.tuning.Top)
	change := t.integrate(rampFor(s.Model), unit, s.t)
	taken := stream.Exponential() > change
	if t.count(step, s.tune, change, taken); !taken {
		return
	}
	t.ToMap(s.t, t.x)
	s.EachRange(len(s.a), func(from, to int) {
		for i := from; i < to; i++ {
			s.v[i] += s.t[i] - s.a[i] - (t.residual[i] - s.residual[i])
			s.a[i], s.residual[i] = s.t[i], t.residual[i]
		}
	})
}
