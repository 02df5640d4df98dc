package sht

import (
	"math"
	"slices"

	"almanac/gocore/healpix"
	"almanac/gocore/internal/kernel"
	"almanac/gocore/parallel"
	"almanac/gocore/sht/internal/fft"
)

// A task takes two orders for each lane.
const ordersPerTask = 2 * kernel.Lanes

// tileLen holds one half block's phases for a task.
const tileLen = ordersPerTask * kernel.Phase

// fewRings is the grid on which Yᵀ W Y costs the same whatever the resolution of W.
//
// Carried over the poles, the phases of order m are a trigonometric polynomial of degree lmax in θ, which is even for
// even m and odd for odd m. So about lmax equidistant rings fix a field, and two neighbouring orders share one sequence
// around the circle. A product of two fields needs twice as many rings. The second set lies halfway between, and is a
// filter of the first.
type fewRings struct {
	route    // its halves are the first set's, then the second's
	circle   *fft.Plan
	shift    []float64   // a complex factor for each frequency, in the transform's order
	toValues [][]float64 // for each half block: each lane's factors from its even and odd phases to the field's own
}

// circleLen is four times the ring pairs of a set, which fill whole half blocks.
func circleLen(lmax int) int {
	n := fft.GoodLength(2*lmax + 2)
	for n%(4*kernel.Lanes) != 0 {
		n = fft.GoodLength(n + 1)
	}
	return n
}

func equidistantRings(lmax int) []healpix.Ring {
	rings := make([]healpix.Ring, circleLen(lmax)/4)
	for i := range rings {
		rings[i] = ringAt(math.Pi / 2 * (float64(i) + 0.5) / float64(len(rings)))
	}
	return rings
}

func newFewRings(p *Plan, team *parallel.Team) *fewRings {
	n := circleLen(p.Lmax)
	f := &fewRings{circle: fft.For(n), shift: make([]float64, 2*n)}
	f.legendre, f.meridian = p.newLegendrePlan(equidistantRings(p.Lmax), team), f
	f.halves = f.legendre.halves()
	first := slices.Clone(f.halves)
	for i, h := range first {
		f.toValues = append(f.toValues, slices.Concat(h.scale, h.scale))
		kernel.Mul(f.toValues[i][kernel.Lanes:], h.scale, h.x)
		f.halves = append(f.halves, plainHalf(h.rings, first[min(i+1, len(first)-1)].lastOrder)) // its last ring lies further
	}
	f.toValues = append(f.toValues, slices.Repeat([][]float64{unscaled}, len(first))...)
	for q := -p.Lmax; q <= p.Lmax; q++ {
		sin, cos := math.Sincos(-math.Pi * float64(q) / float64(n))
		at := 2 * f.circle.Position[(q+n)%n]
		f.shift[at], f.shift[at+1] = cos/float64(4*n), sin/float64(4*n) // the 4 is that of Quadrants applied twice
	}
	return f
}

// eachHalf visits a set's half blocks that have rings, by their number within the set and among all.
func (f *fewRings) eachHalf(set int, visit func(i, index int)) {
	for i := range f.circle.Len / (4 * kernel.Lanes) {
		visit(i, set*len(f.halves)/2+i)
	}
}

// quadrants says where Quadrants leaves the values at θ, π − θ, −θ and π + θ, and where those lie on a circle: after so
// many half turns, in this direction.
var quadrants = [4]struct{ place, halfTurns, direction int }{
	{0, 0, 1}, {kernel.Lanes, 1, -1}, {kernel.Phase, 2, -1}, {kernel.Phase + kernel.Lanes, 1, 1},
}

// tileToPoints moves one quadrant of a tile, where lanes hold rings, to points of z, where they hold orders.
func tileToPoints(z, tile []float64, place, first, step int) {
	kernel.Active.Transpose(z, tile, first*kernel.Point, step*kernel.Point, kernel.Lanes, place, 2*kernel.Phase, kernel.Point)
}

func pointsToTile(tile, z []float64, place, first, step int) {
	kernel.Active.Transpose(tile, z, place, 2*kernel.Phase, kernel.Point, first*kernel.Point, step*kernel.Point, kernel.Lanes)
}

// moveTile takes tileToPoints or pointsToTile. Point t lies at θ = (t + ½)h for the first set, and (t + 1)h for the second.
func (f *fewRings) moveTile(move func(dst, src []float64, place, first, step int), dst, src []float64, set, i int) {
	for _, q := range quadrants {
		first := q.halfTurns*f.circle.Len/2 + q.direction*i*kernel.Lanes
		if q.direction < 0 {
			first -= 1 + set
		}
		move(dst, src, q.place, first, q.direction)
	}
}

// tileOf returns a half block's phases for a task, and clears those beyond its last order.
func (j *job) tileOf(h half, index, component, m int) []float64 {
	phases := j.phasesAt(index, component, m)[:tileLen]
	clear(phases[min(h.lastOrder+1-m, ordersPerTask)*kernel.Phase:])
	return phases
}

// toCircle puts one set's phases around the circle z. The poles have no weight, and get zero.
func (f *fewRings) toCircle(j *job, w *worker, z []float64, set, component, m int) {
	f.eachHalf(set, func(i, index int) {
		if h := f.halves[index]; m > h.lastOrder {
			clear(w.tile)
		} else {
			kernel.Active.Quadrants[0](w.tile, j.tileOf(h, index, component, m), f.toValues[index], unscaled)
		}
		f.moveTile(tileToPoints, z, w.tile, set, i)
	})
	if n := f.circle.Len; set == 1 {
		clear(points(z, n/2-1, n/2))
		clear(points(z, n-1, n))
	}
}

// fromCircle is the transpose of toCircle. It sets the phases, or adds to them if adds is 1.
func (f *fewRings) fromCircle(j *job, w *worker, z []float64, set, component, m, adds int) {
	f.eachHalf(set, func(i, index int) {
		if m <= f.halves[index].lastOrder {
			f.moveTile(pointsToTile, w.tile, z, set, i)
			kernel.Active.Quadrants[adds](j.phasesAt(index, component, m)[:tileLen], w.tile, unscaled, f.toValues[index])
		}
	})
}

func (f *fewRings) expand(j *job, w *worker, component, m int) {
	f.toCircle(j, w, w.ring, 0, component, m)
	f.circle.Filter(w.ring, f.shift, kernel.Active.Turn)
	f.fromCircle(j, w, w.ring, 1, component, m, 0)
}

// project counts the equator once, since its two mirror images overwrite each other on the circle.
func (f *fewRings) project(j *job, w *worker, component, m int) {
	f.toCircle(j, w, w.ring, 1, component, m)
	f.circle.Filter(w.ring, f.shift, kernel.Active.TurnBack)
	f.fromCircle(j, w, w.ring, 0, component, m, 1)
}
