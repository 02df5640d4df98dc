package multilevel

import (
	"context"
	"fmt"
	"math"
	"slices"

	"almanac/gocore/healpix"
	"almanac/gocore/internal/random"
	"almanac/gocore/model"
	"almanac/gocore/sht"
)

const (
	leakDraws     = 16
	leastFreedom  = 0.02 // the prior's share of a bump's energy, below which its weight is zero
	leakWeight    = 2    // neighbouring bumps leak into the same pixels, so their χ² counts for more
	lmaxOverNside = 2.7
)

// Ladder is the levels of a model's components.
type Ladder struct {
	// Slowest is, for each component, the lowest frequency of a bump when K has no levels; 1 if it has none.
	Slowest []float64
	// Share is the work of all levels, in applications of H.
	Share float64

	levels  []*level
	dipoles [][]float64 // U: what the data know of monopoles and dipoles, which the bumps lack
}

// level is ψ Yᵀ k Y ψ for one component and one size of hole.
type level struct {
	*bump
	component int
	group     []int
	filter    []float64 // ψ in whitened units
	plan      *sht.Plan
	weights   *sht.Weights
	places    []int32   // the pixels where k is not zero
	roots     []float32 // √k there
}

// gridFor is a resolution that resolves a band limit, and whose belt has a fast FFT length.
func gridFor(lmax int) int {
	for nside := 4; ; nside *= 2 {
		for _, choice := range [2]int{nside, 3 * nside / 2} {
			if lmaxOverNside*float64(choice) >= float64(lmax) {
				return choice
			}
		}
	}
}

// NewLadder makes levels for each component that has a spectrum; the others' are nil. It gives up when ctx is cancelled.
func NewLadder(ctx context.Context, w *model.Workspace, spectra []Spectrum) (*Ladder, error) {
	if len(spectra) != w.Space.Components {
		return nil, fmt.Errorf("multilevel: got %d spectra for %d components", len(spectra), w.Space.Components)
	}
	ladder, plans := &Ladder{Slowest: slices.Repeat([]float64{1}, w.Space.Components)}, map[int]*sht.Plan{}
	var served []int
	for c, smooth := range spectra {
		if smooth == nil {
			continue
		}
		s := newSensitivity(w.Model, c)
		if len(smooth) != len(knots(s.Lmax)) || !(slices.Min(smooth) > 0) {
			return nil, fmt.Errorf("multilevel: component %d needs a positive spectrum at %d knots", c, len(knots(s.Lmax)))
		}
		for _, b := range designBumps(s.banded(w.Model, c, smooth), s.shares, s.Spin) {
			v, err := newLevel(w, b, c, &s, plans)
			if err != nil {
				return nil, err
			}
			ladder.levels = append(ladder.levels, v)
		}
		served = append(served, c)
	}
	if len(ladder.levels) == 0 {
		return ladder, nil
	}
	blind, dipoles := w.WithoutDipoles(served)
	leaks, err := measureLeaks(ctx, blind.NewWorkspace(w.Team().Size()), ladder.levels, served)
	if err != nil {
		return nil, err
	}
	for i, v := range ladder.levels {
		ladder.Slowest[v.component] = min(ladder.Slowest[v.component], v.frequency(slices.Min(leaks[i])))
		if err := v.weigh(leaks[i], w); err != nil {
			return nil, err
		}
		if v.weights != nil {
			ladder.Share += v.weights.Work() / w.Work()
		}
	}
	ladder.levels = slices.DeleteFunc(ladder.levels, func(v *level) bool { return v.weights == nil })
	if len(ladder.levels) > 0 {
		ladder.dipoles = dipoles
	}
	return ladder, nil
}

// newLevel has no weights yet. plans holds the transforms made so far, by band limit.
func newLevel(w *model.Workspace, b *bump, component int, s *sensitivity, plans map[int]*sht.Plan) (_ *level, err error) {
	lmax := len(b.psi) - 1
	v := &level{bump: b, component: component, group: s.Group, filter: make([]float64, lmax+1)}
	for l := 2; l <= lmax; l++ {
		v.filter[l] = b.psi[l] / s.gain[l]
	}
	if plans[lmax] == nil {
		plans[lmax] = w.Plan(gridFor(lmax), lmax, 0)
	}
	if plans[lmax] == nil {
		if plans[lmax], err = sht.NewPlan(gridFor(lmax), lmax, 0); err != nil {
			return nil, err
		}
	}
	v.plan = plans[lmax]
	return v, nil
}

// measureLeaks returns the χ² of each level's bump at each of its pixels, as the variance there of Y ψ Gᵀξ.
// That takes in every map, beam and template, and stays accurate where χ² is tiny.
func measureLeaks(ctx context.Context, w *model.Workspace, levels []*level, served []int) ([][]float64, error) {
	leaks, filters, noise := make([][]float64, len(levels)), make([]filter, len(levels)), w.Space.NewVector()
	for i, v := range levels {
		leaks[i], filters[i] = make([]float64, v.plan.Pixels()), newFilter([]int{v.component}, v.plan.Lmax)
		copy(filters[i][0].Gain, v.filter)
	}
	for draw := range leakDraws {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		w.DrawDataNoiseOf(served, noise, random.Key(0).With(draw)) // not the run's seed: every chain must get the same levels
		for i, v := range levels {
			pixels := filters[i].synthesize(w, noise, v.plan)
			w.EachRange(len(pixels), func(from, to int) {
				for p := from; p < to; p++ {
					leaks[i][p] += pixels[p] * pixels[p] / leakDraws
				}
			})
		}
	}
	return leaks, nil
}

// frequency is that of the bump, with a mass of I + C⁻¹, at a place where its χ² is leak.
func (v *level) frequency(leak float64) float64 {
	mass := v.prior
	for l, f := range v.filter {
		mass += density(l) * f * f
	}
	return math.Sqrt((v.prior + leak) / mass)
}

// weigh sets k from the fraction of the bump's energy that is the prior's. It spoils leaks.
func (v *level) weigh(leaks []float64, w *model.Workspace) (err error) {
	// Wholly on the data that fraction is prior/onData, and a weight needs clearly more.
	least, area := max(leastFreedom, 2*v.prior/v.onData), 4*math.Pi/float64(healpix.NumPixels(v.plan.Nside))
	for p, leak := range leaks {
		leaks[p] = 0
		if v.prior > least*(v.prior+leak) {
			root := float32(math.Sqrt(area * v.prior / (v.prior + leakWeight*leak)))
			v.places, v.roots, leaks[p] = append(v.places, int32(p)), append(v.roots, root), float64(root)*float64(root)
		}
	}
	if len(v.places) > 0 {
		v.weights, err = v.plan.NewWeights(leaks, sht.Double, w.Team())
	}
	return err
}
