package multilevel

import (
	"context"
	"math"
	"runtime"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/harmonic"
	"almanac/gocore/internal/random"
	"almanac/gocore/model"
)

const (
	pilotRounds, pilotSettled = 8, 1.3 // the rounds end early once no knot changes by more than this factor
	// A solve that stopped with much more energy than this in each mode's error would only confirm the guess.
	pilotError, pilotSteps  = 0.1, 200
	leastGuess, leastSignal = 0.1, 0.01 // the signal-to-noise of a first spectrum, and of a refined one
)

// Guess smooths the data's own power, which the noise and the mask's mixing raise.
func Guess(m *model.Model) []Spectrum { return Smooth(m, m.Pseudo) }

// Smooth returns a smooth spectrum of every component, from an array of spectra.
func Smooth(m *model.Model, spectra []float64) []Spectrum {
	smooth := make([]Spectrum, m.Space.Components)
	for c := range smooth {
		s := newSensitivity(m, c)
		smooth[c] = nearKnots(s.spread(spectra, m, c))
		for k, value := range smooth[c] {
			smooth[c][k] = max(value, leastGuess)
		}
	}
	return smooth
}

// Put writes the smooth spectra that are not nil into an array of spectra.
func Put(dst []float64, m *model.Model, spectra []Spectrum) []float64 {
	for c, smooth := range spectra {
		if smooth != nil {
			s := newSensitivity(m, c)
			s.put(dst, m, c, smooth)
		}
	}
	return dst
}

// NewSmoothSystem returns one at smooth spectra with no correlations. Components whose spectrum is nil have no power.
func NewSmoothSystem(w *model.Workspace, ladder *Ladder, spectra []Spectrum) *System {
	roots := Put(w.Space.NewSpectra(), w.Model, spectra)
	for i, value := range roots {
		roots[i] = math.Sqrt(value)
	}
	s := NewSystem(w, ladder, w.Space.NewVector())
	s.SetRoots(roots)
	return s
}

// Refine corrects the spectra that are not nil, and returns their ladder. Each round multiplies them by the power of the
// Wiener-filtered data over that of a simulation, which converges as fast on a small patch as on the full sky.
func Refine(ctx context.Context, w *model.Workspace, spectra []Spectrum, ladder *Ladder) (*Ladder, error) {
	for range pilotRounds {
		change, err := refineOnce(ctx, NewSmoothSystem(w, ladder, spectra), spectra)
		if err == nil {
			runtime.GC() // or the old levels and the solver would lie beside the new ones
			ladder, err = NewLadder(ctx, w, spectra)
		}
		if err != nil || change < pilotSettled {
			return ladder, err
		}
	}
	return ladder, nil
}

// refineOnce returns the largest factor by which 1 + S changed.
func refineOnce(ctx context.Context, s *System, spectra []Spectrum) (change float64, err error) {
	solver := s.NewSolver()
	x, noise, key := s.work.Space.NewVector(), s.work.Space.NewVector(), random.Key(1)
	s.Gradient(x, x, s.work.B)
	if err := solver.Solve(ctx, x, x, func() bool {
		return solver.Steps() >= pilotSteps || solver.Error() < pilotError*float64(s.work.Space.Modes)
	}); err != nil {
		return 0, err
	}
	ofData, steps := meanPowers(s.work, x), solver.Steps()

	s.work.FillNormal(x, key.With(0))
	ofSky := meanPowers(s.work, x)
	s.work.DrawDataNoise(noise, key.With(1))
	floats.Add(noise, s.Push(x))
	clear(x)
	s.Gradient(x, x, noise)
	if err := solver.Solve(ctx, x, x, func() bool { return solver.Steps() >= steps }); err != nil {
		return 0, err
	}
	ofSimulation := meanPowers(s.work, x)

	for c, smooth := range spectra {
		if view := s.work.Sensitivity(c); smooth != nil && !view.Noise {
			near := func(powers [][]float64) []float64 { return nearKnots(powers[c][:view.Lmax+1]) }
			data, sky, simulation := near(ofData), near(ofSky), near(ofSimulation)
			for k, old := range smooth {
				if ratio := data[k] * sky[k] / simulation[k]; ratio >= 0 && !math.IsInf(ratio, 0) {
					smooth[k] = max(old*ratio, leastSignal)
					change = max(change, (1+smooth[k])/(1+old), (1+old)/(1+smooth[k]))
				}
			}
		}
	}
	return change, nil
}

// meanPowers is the mean square of each component's coefficients, from l = 0. It is constant within a band, which has
// only one amplitude to correct.
func meanPowers(w *model.Workspace, x []float64) [][]float64 {
	sums, powers := w.Space.NewSpectra(), make([][]float64, w.Space.Components)
	w.Power(sums, w.Space.NewScatter(), x)
	for c := range powers {
		powers[c] = make([]float64, w.Space.Lmax+1)
		eachAuto(w.Model, c, func(cell *harmonic.Cell, at int) {
			for l := cell.From; l < cell.To; l++ {
				powers[c][l] = sums[at] / cell.Modes
			}
		})
	}
	return powers
}
