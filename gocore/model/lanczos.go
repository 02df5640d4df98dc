package model

import (
	"context"
	"errors"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/lapack/gonum"

	"almanac/gocore/harmonic"
	"almanac/gocore/internal/random"
	"almanac/gocore/sht"
)

// The chance that the margin does not cover Lanczos's shortfall. The sampler checks the bound as it runs, too.
const boundFailure = 1e-5

// lanczosSteps inverts P(relative error > ε) ≤ 1.648 √n exp(−√ε (2k − 1)), which holds for any spectrum
// (Kuczyński & Woźniakowski 1992).
func lanczosSteps(n int) int {
	return int(math.Ceil((math.Log(1.648*math.Sqrt(float64(n))/boundFailure)/math.Sqrt(1-1/margin) + 1) / 2))
}

// lanczos estimates, from below, the largest eigenvalue of one map's Yᵀ W Y.
type lanczos struct {
	terms            []harmonic.Term
	unit             float64 // they scale the operator to about 1, so that no square overflows whatever the units
	before, v, next  []float64
	diagonal, beside []float64
	beta             float64
	ended            bool
}

func (w *Workspace) newLanczos(o *observation, relief []float64) *lanczos {
	slots, unit := []int{0, 1}[:max(len(o.Signal), len(o.Noise))], math.Sqrt(o.pixels.Largest())
	n, gain := len(slots)*w.Space.Modes, floats.ScaleTo(make([]float64, len(relief)), 1/unit, relief)
	l := &lanczos{
		terms: harmonic.TermsOf(slots, gain, false), unit: unit,
		before: make([]float64, n), v: make([]float64, n), next: make([]float64, n),
	}
	stream := random.Key(0).Stream() // not the run's seed: every chain must whiten alike
	stream.Fill(l.v)
	w.Scale(l.v, 1/math.Sqrt(w.Dot(l.v, l.v)))
	return l
}

// step follows the product of the operator with v, which is in next.
func (l *lanczos) step(w *Workspace) {
	w.AddScaled(l.next, -l.beta, l.before)
	alpha := w.Dot(l.next, l.v)
	w.AddScaled(l.next, -alpha, l.v)
	l.beta = math.Sqrt(w.Dot(l.next, l.next))
	l.diagonal, l.beside = append(l.diagonal, alpha), append(l.beside, l.beta)
	l.ended = !(l.beta > 1e-8*slices.Max(l.diagonal)) || len(l.diagonal) == lanczosSteps(len(l.v))
	w.Scale(l.next, 1/l.beta)
	l.before, l.v, l.next = l.v, l.next, l.before
}

func (l *lanczos) top() (float64, error) {
	if floats.HasNaN(l.diagonal) || !(gonum.Implementation{}).Dsterf(len(l.diagonal), l.diagonal, l.beside) {
		return 0, errors.New("the noise weights are all zero or not finite; check the mask and the noise level")
	}
	return slices.Max(l.diagonal) * l.unit * l.unit, nil
}

// findTopEigenvalues finds that of each map, with each multipole scaled by relief. Those that can share their
// recurrences go in step.
func (w *Workspace) findTopEigenvalues(ctx context.Context, relief []float64) (err error) {
	for rest := w.observations; len(rest) > 0; {
		maps := rest[:sht.BatchSize(len(rest), func(i int) *sht.Weights { return rest[i].weights })]
		rest = rest[len(maps):]
		searches := map[*observation]*lanczos{}
		for _, o := range maps {
			searches[o] = w.newLanczos(o, relief)
		}
		for going := slices.Clone(maps); len(going) > 0; going = slices.DeleteFunc(going, func(o *observation) bool { return searches[o].ended }) {
			if err := ctx.Err(); err != nil {
				return err
			}
			w.transform(going, func(i int) (target, source harmonic.Window) {
				l := searches[going[i]]
				return w.Space.Window(l.next, l.terms), w.Space.Window(l.v, l.terms)
			})
			for _, o := range going {
				searches[o].step(w)
			}
		}
		for _, o := range maps {
			if o.topEigenvalue, err = searches[o].top(); err != nil {
				return err
			}
		}
	}
	return nil
}
