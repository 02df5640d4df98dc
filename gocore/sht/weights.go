package sht

import (
	"fmt"
	"slices"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/healpix"
	"almanac/gocore/internal/kernel"
	"almanac/gocore/parallel"
)

// Weights is the W of Yᵀ W Y, laid out for the ring stage.
//
// On a ring, weighting is a Toeplitz product with ŵ_k = Σ_j w_j exp(−i k φ_j). For modes up to M, any circle of
// more than 4M points gives it exactly, with weights Σ_(|k| ≤ 2M) ŵ_k exp(2πi k t/L) / L. So the polar rings
// share one fast length, and no map is ever formed.
//
// A covariance c of Q and U is written as W = diag(QQ − c, UU − c) + c·(1, 1)(1, 1)ᵀ, which is one more such product.
type Weights struct {
	plan   *Plan
	skip   []bool // for each block: it has no weight
	route  *route
	few    *fewRings // nil if the route is that of the weights' own rings
	work   float64   // of Apply's two stages, for one map
	halves []weightedHalf
}

type weightedHalf struct {
	modeGrid
	tables [3][]float64 // for each map, then for their sum; nil where there is no weight
}

// NewWeights takes one map of weights, or for spin 2 one each for Q and U, or three for QQ, QU and UU.
func (p *Plan) NewWeights(weights []float64, team *parallel.Team) (*Weights, error) {
	return p.newWeights(weights, team, func(skip []bool) bool { return p.fewWork() < worthwhile*p.ownWork(skip) })
}

func (p *Plan) newWeights(weights []float64, team *parallel.Team, useFew func(skip []bool) bool) (*Weights, error) {
	npix := healpix.NumPixels(p.Nside)
	if len(weights) != npix && (p.Spin == 0 || (len(weights) != 2*npix && len(weights) != 3*npix)) {
		return nil, fmt.Errorf("got %d weights for spin-%d maps of %d pixels; give one for each pixel", len(weights), p.Spin, npix)
	}
	if len(weights) == 3*npix {
		cross := weights[npix : 2*npix]
		weights = slices.Concat(weights[:npix], weights[2*npix:], cross)
		floats.Sub(weights[:npix], cross)
		floats.Sub(weights[npix:2*npix], cross)
	}
	w, maps := &Weights{plan: p}, slices.Collect(slices.Chunk(weights, npix))
	for rings := range slices.Chunk(p.rings, kernel.BlockRings) {
		w.skip = append(w.skip, !slices.ContainsFunc(maps, half{rings: rings}.hasWeight))
	}
	if useFew(w.skip) {
		var phases []weightPhases
		for _, weights := range maps {
			phases = append(phases, p.phasesOfMap(weights))
		}
		w.resample(p.rings, team, phases...)
		return w, nil
	}
	w.route, w.work = p.ownRoute(team), p.ownWork(w.skip)
	w.halves = make([]weightedHalf, len(w.route.halves))
	team.Run(len(w.halves), func(_, i int) { w.halves[i] = p.weighHalf(w.route.halves[i], maps) })
	return w, nil
}

func (w *Weights) resample(rings []healpix.Ring, team *parallel.Team, maps ...weightPhases) {
	r := newResampler(w.plan, rings, team)
	w.work = w.plan.fewWork()
	w.few, w.route, w.halves = r.few, &r.few.route, make([]weightedHalf, len(r.few.halves))
	for component, weights := range maps {
		for i, table := range r.tables(weights) {
			if table != nil {
				w.halves[i].modeGrid = toeplitzGrid(w.few.halves[i])
				w.halves[i].set(component, table)
			}
		}
	}
}

// set takes the maps' tables in order. The first serves Q and U, unless U has its own.
func (w *weightedHalf) set(component int, table []float64) {
	if w.tables[component] = table; component == 0 {
		w.tables[1] = table
	}
}

func (h half) hasWeight(weights []float64) bool {
	nonzero := func(w float64) bool { return w != 0 }
	for _, ring := range h.rings {
		for _, first := range [2]int{ring.North, ring.South} {
			if first >= 0 && slices.ContainsFunc(weights[first:][:ring.Pixels], nonzero) {
				return true
			}
		}
	}
	return false
}

func (p *Plan) weighHalf(h half, maps [][]float64) (out weightedHalf) {
	if !slices.ContainsFunc(maps, h.hasWeight) {
		return out
	}
	h.scale = floats.MulTo(make([]float64, kernel.Lanes), h.scale, h.scale) // once for Y, once for Yᵀ
	reach := 2 * h.lastOrder
	exact := p.newRingTransform(h, reach)
	out.modeGrid = exact.modeGrid
	if exact.chirped {
		out.modeGrid = toeplitzGrid(h)
	}
	n := out.fft.Len
	for i, w := range maps {
		table := kernel.NewBuffer(n * kernel.Point)
		if !exact.chirped {
			exact.gather(table, wholeMap(w), h)
		} else {
			z := kernel.NewBuffer(exact.fft.Len * kernel.Point)
			exact.toModes(z, wholeMap(w), h)
			copy(table, points(z, 0, reach+1))
			copy(points(table, n-reach, n), points(z, exact.fft.Len-reach, exact.fft.Len))
			out.fft.Forward(table)
			floats.Scale(1/float64(n), table)
		}
		out.set(i, table)
	}
	return out
}

func multiply(z, table []float64) { kernel.Active.Mul(z, z, table) }

// weigh applies W to one map's phases in place.
func (w *weightedHalf) weigh(phases, z []float64, h half, component int) {
	if w.fft == nil {
		clear(phases)
		return
	}
	w.spread(z, phases, h)
	w.fft.Filter(z, w.tables[component], multiply)
	w.collect(phases, z, h)
}
