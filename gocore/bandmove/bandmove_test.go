package bandmove

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/internal/random"
	"almanac/gocore/internal/small"
	"almanac/gocore/internal/testsky"
	"almanac/gocore/model"
	"almanac/gocore/overrelax"
)

// started has mixed spins, channels, templates, the matching prior and tied bands, at the start of a trajectory.
func started(t *testing.T) (*Move, model.Position) {
	t.Helper()
	spec := testsky.Spec(4, 10, 0.5, 0, 2)
	spec.Tied, spec.Floor = []int{5}, [][]float64{{0.7, 0.7, 2}, {0.5, 0.5, 2}, {0.9, 0.9, 2}}
	w := testsky.Build(t, spec).NewWorkspace(1)
	sampler, err := overrelax.New(w, overrelax.Options{CarriesNoise: true}, 1)
	if err == nil {
		err = sampler.Start(overrelax.Beginning{}, 2)
	}
	footprint, other := NewFootprint(w, Fractions(w))
	if err != nil || other != nil {
		t.Fatal(err, other)
	}
	m, p := New(w, footprint, 0, math.Inf(1)), sampler.Position()
	for step := range 3 {
		_ = m.Take(p, step, random.Key(3).With(step))
	}
	m.start(p, false, 4)
	return m, p
}

func TestTheCoordinatesGiveThePositionBack(t *testing.T) {
	m, p := started(t)
	m.evaluate(p.Scratch, atHand)
	m.eachBand(func(_ int, b *band, pool *small.Pool) { b.put(m.trial, pool) })
	if !floats.EqualApprox(p.Scratch, p.A, 1e-10) || !floats.EqualApprox(m.image, p.Residual, 1e-10) || !floats.EqualApprox(m.trial, p.Spectra, 1e-10) {
		t.Error("θ and y give another map, residual or spectra")
	}
}

// A wrong force would leave the move exact, but slow.
func TestTheForcesAddUpToTheSlopeOfTheEnergy(t *testing.T) {
	m, p := started(t)
	m.findSlopes(p.Residual, func(s *surrogate) pair { return s.slope })
	pool := new(small.Pool).Reset(3)
	for _, b := range m.bands {
		force := b.gradient(small.New(3), pool).Add(b.byTheta(small.New(3), func(s *surrogate, k point) small.Matrix { return s.remainder(k, pool) }, pool))
		for _, at := range []int{0, 3, 4, 6, 7, 8} {
			const nudge = 1e-5
			var energies [3]float64
			for i, change := range []float64{nudge, -2 * nudge, nudge} {
				b.theta.Data[at] += change
				b.glide(0, 1, pool)
				m.evaluate(p.Scratch, atHand)
				energies[i] = m.energy() + m.rise(p)
			}
			if slope := (energies[0] - energies[1]) / (2 * nudge); !(math.Abs(slope-force.Data[at]) < 1e-5*(1+math.Abs(slope))) {
				t.Errorf("entry %d has the force %g, and the slope %g", at, force.Data[at], slope)
			}
		}
	}
}
