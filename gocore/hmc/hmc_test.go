package hmc

import (
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"almanac/gocore/internal/random"
)

// gaussian has independent coordinates, and a deliberately poor Hessian. Its potential is NaN beyond the wall.
type gaussian struct {
	sigma           []float64
	wall            float64
	trial, accepted float64
}

func (g *gaussian) Gradient(grad, y []float64) {
	g.trial = 0
	for i, sigma := range g.sigma {
		grad[i] = y[i] / (sigma * sigma)
		g.trial += y[i] * grad[i] / 2
	}
	if y[0] > g.wall {
		g.trial = math.NaN()
	}
}

func (g *gaussian) Rise() float64      { return g.trial - g.accepted }
func (g *gaussian) Accept()            { g.accepted = g.trial }
func (g *gaussian) Potential() float64 { return g.accepted }

func (g *gaussian) Curvature(diagonal, _ []float64, _ random.Key) {
	for i, sigma := range g.sigma {
		diagonal[i] = float64(1+8*(i%2)) / (sigma * sigma)
	}
}

func TestLeapfrogIsReversible(t *testing.T) {
	k := NewKernel(&gaussian{sigma: []float64{1, 3}, wall: math.Inf(1)}, 2)
	start := []float64{0.3, -2}
	copy(k.trialY, start)
	copy(k.momentum, []float64{1, 0.5})
	k.target.Gradient(k.trialGrad, k.trialY)
	k.leapfrog([]float64{1, 2}, 0.3, 7)
	moved := !floats.EqualApprox(k.trialY, start, 0.1)
	floats.Scale(-1, k.momentum)
	k.leapfrog([]float64{1, 2}, 0.3, 7)
	if !moved || !floats.EqualApprox(k.trialY, start, 1e-13) {
		t.Errorf("came back to %v from %v", k.trialY, start)
	}
}

func TestTuningFindsTheDeviationsAndTheTargetAcceptance(t *testing.T) {
	const draws = 8000
	sigma := floats.LogSpan(make([]float64, 40), 1e-3, 1e3)
	for _, target := range []float64{0.7, 0.9} {
		s := NewSampler(&gaussian{sigma: sigma, wall: math.Inf(1)}, len(sigma), Options{[3]int{300, 1500, 1500}, target, [2]int{1, 10}}, 4)
		s.Settle()
		var acceptances, squares []float64
		var lengths []int
		for step := range 3300 + draws {
			if stats := s.Step(step); s.Stage(step) == "sampling" {
				acceptances, squares = append(acceptances, stats.Acceptance), append(squares, 2*s.target.Potential())
				lengths = append(lengths, stats.Leapfrogs)
			}
		}
		ratios := floats.DivTo(make([]float64, len(sigma)), s.sizes, sigma)
		if slices.Min(ratios) < 0.8 || slices.Max(ratios) > 1.2 {
			t.Errorf("step sizes are %g to %g of the deviations", slices.Min(ratios), slices.Max(ratios))
		}
		if rate := stat.Mean(acceptances, nil); math.Abs(rate-target) > 0.04 {
			t.Errorf("acceptance %g, want %g", rate, target)
		}
		if slices.Min(lengths) != 1 || slices.Max(lengths) != 9 {
			t.Errorf("lengths run from %d to %d", slices.Min(lengths), slices.Max(lengths))
		}
		var batches []float64
		for batch := range slices.Chunk(squares, 200) {
			batches = append(batches, stat.Mean(batch, nil))
		}
		mean, spread := stat.MeanStdDev(batches, nil)
		if se := spread / math.Sqrt(float64(len(batches))); !(se < 0.4 && math.Abs(mean-40) < 4*se) {
			t.Errorf("mean χ² is %g ± %g, want 40", mean, se)
		}
	}
}

func TestNonFiniteEnergyIsRejectedAndCounted(t *testing.T) {
	k, stream, diverged := NewKernel(&gaussian{sigma: []float64{1}, wall: 0.5}, 1), random.Key(2).Stream(), 0
	k.Settle()
	for range 1000 {
		stats := k.Step([]float64{1}, 0.5, 3, &stream)
		if stats.Diverging {
			diverged++
		}
		if !(k.Y[0] <= 0.5) || math.IsNaN(stats.Energy) || (stats.Diverging && stats.Accepted) {
			t.Fatalf("at %v after %+v", k.Y, stats)
		}
	}
	if diverged < 200 || diverged > 400 {
		t.Errorf("%d of 1000 diverged; 31%% of the mass is beyond the wall", diverged)
	}
}
