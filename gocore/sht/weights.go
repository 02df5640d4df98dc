package sht

import (
	"fmt"
	"slices"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/healpix"
	"almanac/gocore/internal/kernel"
	"almanac/gocore/parallel"
	"almanac/gocore/sht/internal/fft"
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
	unit   float64 // of the tables, in single precision
}

type weightedHalf struct {
	modeGrid
	tables [3]kernel.Table // for each map, then for their sum; nil where there is no weight
}

// NewWeights takes one map of weights, or for spin 2 one each for Q and U, or three for QQ, QU and UU.
func (p *Plan) NewWeights(weights []float64, precision Precision, team *parallel.Team) (*Weights, error) {
	return p.newWeights(weights, precision, team, func(skip []bool) bool { return p.fewWork() < worthwhile*p.ownWork(skip) })
}

func (p *Plan) newWeights(weights []float64, precision Precision, team *parallel.Team, useFew func(skip []bool) bool) (*Weights, error) {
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
		w.resample(p.rings, precision, team, phases...)
		return w.finished(team), nil
	}
	w.route, w.work = p.ownRoute(precision, team), p.ownWork(w.skip)
	w.halves = make([]weightedHalf, len(w.route.halves))
	team.Run(len(w.halves), func(_, i int) { w.halves[i] = p.weighHalf(w.route.halves[i], maps) })
	return w.finished(team), nil
}

// finished has its tables at the route's precision.
func (w *Weights) finished(team *parallel.Team) *Weights {
	if w.Precision() == Single {
		w.narrow(team)
	}
	return w
}

// Precision is that of Apply with these weights.
func (w *Weights) Precision() Precision { return w.route.legendre.precision }

// sharesWith reports whether one run of the recurrences can serve both.
func (w *Weights) sharesWith(other *Weights) bool {
	sameRings := w.route == other.route && (w.few != nil || slices.Equal(w.skip, other.skip))
	return sameRings && w.Precision() == Single
}

func (w *Weights) resample(rings []healpix.Ring, precision Precision, team *parallel.Team, maps ...weightPhases) {
	r := newResampler(w.plan, rings, precision, team)
	w.work = w.plan.fewWork()
	w.few, w.route, w.halves = r.few, &r.few.route, make([]weightedHalf, len(r.few.halves))
	for component, weights := range maps {
		for i, table := range r.tables(weights) {
			if table != nil {
				w.halves[i].modeGrid = toeplitzGrid(w.few.halves[i])
				w.halves[i].tables[component].Double = table
			}
		}
	}
}

// tableOf is that of one map, or of their sum. The first serves Q and U, unless U has its own.
func tableOf[T kernel.Float](w *weightedHalf, component int) []T {
	own := kernel.Values[T](&w.tables[component])
	if len(own) == 0 && component == 1 {
		return kernel.Values[T](&w.tables[0])
	}
	return own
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
		out.tables[i].Double = table
	}
	return out
}

// weighField applies W in place, to one operand's phases on one half block.
func weighField[T kernel.Float](j *job, w *worker, index, field int) {
	h, weights, maps := &j.route.halves[index], &j.operands[field].Weights.halves[index], j.field.Maps()
	k, z, length := kernel.For[T](), kernel.View[T](w.ring), (h.lastOrder+1)*kernel.Phase
	of := func(c int) []T { return phasesAt[T](j, index, field*maps+c, 0)[:length] }
	var shared []T // what the covariance of Q and U adds to both
	if len(tableOf[T](weights, 2)) > 0 {
		shared = kernel.View[T](w.shared)[:length]
		k.Add(shared, of(0), of(1))
		weigh(weights, shared, z, h, 2)
	}
	for c := range maps {
		weigh(weights, of(c), z, h, c)
		k.Add(of(c)[:len(shared)], of(c), shared)
	}
}

func weigh[T kernel.Float](w *weightedHalf, phases, z []T, h *half, component int) {
	if w.fft == nil {
		clear(phases)
		return
	}
	spread(&w.modeGrid, z, phases, h)
	fft.Filter(w.fft, z, tableOf[T](w, component), kernel.For[T]().Scale)
	collect(&w.modeGrid, phases, z, h)
}
