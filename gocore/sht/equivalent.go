package sht

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/healpix"
	"almanac/gocore/internal/kernel"
	"almanac/gocore/parallel"
	"almanac/gocore/sht/internal/fft"
)

// resampler finds the equivalent weights of the few rings. For each Fourier order in φ, the true weights are spikes at
// their rings' θ. Cut to degree 2·lmax in θ and sampled on both sets, they give the same sum over any product of two fields.
type resampler struct {
	*interpolator
	plan    *Plan
	halves  []half // of the true rings
	few     *fewRings
	whole   *fft.Plan // the circle of both sets, from the pole
	team    *parallel.Team
	workers []worker
}

func newResampler(p *Plan, rings []healpix.Ring, precision Precision, team *parallel.Team) *resampler {
	few := p.fewRings(precision, team)
	n := few.circle.Len
	r := &resampler{newInterpolator(rings, 2*p.Lmax, 4*n), p, trueHalves(rings, few, 2), few, fft.For(2 * n), team, make([]worker, team.Size())}
	for i := range r.workers {
		r.workers[i].fitRings(max(p.ringLen(), r.paddedLen()+r.whole.Len))
	}
	return r
}

// wholeTasks is room for the phases up to an order.
func wholeTasks(lastOrder int) []float64 { return make([]float64, (lastOrder/ordersPerTask+1)*tileLen) }

// weightPhases returns those of one half block of true rings, in whole tasks, or nil if it has no weight.
type weightPhases func(w *worker, h half, index int) []float64

func (p *Plan) phasesOfMap(weights []float64) weightPhases {
	return func(w *worker, h half, _ int) []float64 {
		if !h.hasWeight(weights) {
			return nil
		}
		bare, phases := p.bareRingTransform(h, h.lastOrder), wholeTasks(h.lastOrder)
		exact := w.ready(&bare, h)
		exact.toModes(w.ring, wholeMap(weights), h)
		collect(&exact.modeGrid, phases, w.ring, &h)
		return phases
	}
}

// tables returns, for each half block of the two sets, the ring stage's table of one map of weights.
func (r *resampler) tables(phasesOf weightPhases) [][]float64 {
	source, target := make([][]float64, len(r.halves)), make([][]float64, len(r.few.halves))
	r.team.Run(len(r.halves), func(worker, i int) { source[i] = phasesOf(&r.workers[worker], r.halves[i], i) })
	for i, h := range r.few.halves {
		target[i] = wholeTasks(2 * h.lastOrder)
	}
	r.team.Run(2*r.plan.Lmax/ordersPerTask+1, func(worker, task int) {
		w := &r.workers[worker]
		padded, whole := points(w.ring, 0, r.paddedLen()), points(w.ring, r.paddedLen(), r.paddedLen()+r.whole.Len)
		clear(padded)
		for index, phases := range source {
			if task*tileLen < len(phases) {
				r.deposit(w, padded, phases[task*tileLen:], index)
			}
		}
		r.cut(whole, r.transformDeposits(padded))
		r.sample(w, target, whole, task)
	})
	r.team.Run(len(target), func(_, i int) { target[i] = toTable(target[i], r.few.halves[i], 16*r.whole.Len) })
	return target
}

// cut keeps the degrees up to 2·lmax. The two highest that the circle holds are in no product, so they are free to make
// the weights of both poles zero.
func (r *resampler) cut(whole, fine []float64) {
	clear(whole)
	for q := -2 * r.plan.Lmax; q <= 2*r.plan.Lmax; q++ {
		kept := floats.ScaleTo(frequency(whole, r.whole, q), r.gains[max(q, -q)], frequency(fine, r.fine, q))
		floats.AddScaled(frequency(whole, r.whole, r.whole.Len/2-q&1), -0.5, kept)
		floats.AddScaled(frequency(whole, r.whole, r.whole.Len/2+q&1), -0.5, kept)
	}
	r.whole.Adjoint(whole)
}

func (r *resampler) sample(w *worker, target [][]float64, whole []float64, task int) {
	for set := range 2 {
		r.few.eachHalf(set, func(i, index int) {
			if task*tileLen >= len(target[index]) {
				return
			}
			for _, q := range quadrants {
				pointsToTile(w.tile, whole, q.place, q.halfTurns*r.whole.Len/2+q.direction*(2*i*kernel.Lanes+1+set), 2*q.direction)
			}
			plainQuadrants(target[index][task*tileLen:][:tileLen], w.tile)
		})
	}
}

// toTable spoils the weights' phases, and divides them by their gain: collect gives them a factor of 4, and so does Quadrants.
func toTable(phases []float64, h half, gain int) []float64 {
	if len(h.rings) == 0 {
		return nil
	}
	grid, factors := toeplitzGrid(h), make([]float64, kernel.Phase)
	for i := range factors {
		factors[i] = math.Pow(h.scale[i%kernel.Lanes], 2) / float64(grid.fft.Len*gain)
	}
	floats.Scale(0.5, phases[:kernel.Phase]) // order 0 is added to its own conjugate
	for at := 0; at < len(phases); at += kernel.Phase {
		kernel.Mul(phases[at:][:kernel.Phase], phases[at:], factors)
	}
	table := kernel.NewBuffer(grid.fft.Len * kernel.Point)
	h = plainHalf(h.rings, 2*h.lastOrder)
	spread(&grid, table, phases, &h)
	grid.fft.Forward(table)
	return table
}
