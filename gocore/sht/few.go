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
	shift    kernel.Table   // a complex factor for each frequency, in the transform's order
	toValues []kernel.Table // for each half block: each lane's factors from its even and odd phases to the field's own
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

func newFewRings(p *Plan, precision Precision, team *parallel.Team) *fewRings {
	n := circleLen(p.Lmax)
	f, shift := &fewRings{circle: fft.For(n)}, make([]float64, 2*n)
	f.legendre = p.newLegendrePlan(equidistantRings(p.Lmax), precision, team)
	f.meridian = [...]meridian{Double: halfway[float64]{f}, Single: halfway[float32]{f}}[precision]
	f.halves = f.legendre.halves()
	first := slices.Clone(f.halves)
	for i, h := range first {
		factors := slices.Concat(h.scale, h.scale)
		kernel.Mul(factors[kernel.Lanes:], h.scale, h.x.Double)
		f.toValues = append(f.toValues, kernel.NewTable(factors))
		f.halves = append(f.halves, plainHalf(h.rings, first[min(i+1, len(first)-1)].lastOrder)) // its last ring lies further
	}
	f.toValues = append(f.toValues, slices.Repeat([]kernel.Table{unscaled}, len(first))...)
	for q := -p.Lmax; q <= p.Lmax; q++ {
		sin, cos := math.Sincos(-math.Pi * float64(q) / float64(n))
		at := 2 * f.circle.Position[(q+n)%n]
		shift[at], shift[at+1] = cos/float64(4*n), sin/float64(4*n) // the 4 is that of Quadrants applied twice
	}
	f.shift = kernel.NewTable(shift)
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

// plainQuadrants has no factors.
func plainQuadrants(dst, src []float64) {
	kernel.Active.Double.Quadrants[0](dst, src, unscaled.Double, unscaled.Double)
}

// tileToPoints moves one quadrant of a tile, where lanes hold rings, to points of z, where they hold orders.
func tileToPoints[T kernel.Float](z, tile []T, place, first, step int) {
	kernel.For[T]().Transpose(z, tile, first*kernel.Point, step*kernel.Point, kernel.Lanes, place, 2*kernel.Phase, kernel.Point)
}

func pointsToTile[T kernel.Float](tile, z []T, place, first, step int) {
	kernel.For[T]().Transpose(tile, z, place, 2*kernel.Phase, kernel.Point, first*kernel.Point, step*kernel.Point, kernel.Lanes)
}

// firstPoint is where a quadrant of a set's half block begins. Point t lies at θ = (t + ½)h for the first set, and
// (t + 1)h for the second.
func (f *fewRings) firstPoint(quadrant, set, i int) int {
	q := &quadrants[quadrant]
	first := q.halfTurns*f.circle.Len/2 + q.direction*i*kernel.Lanes
	if q.direction < 0 {
		first -= 1 + set
	}
	return first
}

// tileOf returns a half block's phases for a task, and clears those beyond its last order.
func tileOf[T kernel.Float](j *job, lastOrder, index, component, m int) []T {
	phases := phasesAt[T](j, index, component, m)[:tileLen]
	clear(phases[min(lastOrder+1-m, ordersPerTask)*kernel.Phase:])
	return phases
}

// halfway is the meridian from the first set of few rings to the second.
type halfway[T kernel.Float] struct{ *fewRings }

// prefetch asks for a half block's phases, which lie too far from the last one's for the processor to guess.
func (f halfway[T]) prefetch(j *job, index, component, m int) {
	if index < len(f.halves) && index < len(j.route.halves) && m <= f.halves[index].lastOrder {
		kernel.Active.Prefetch(kernel.View[float64](phasesAt[T](j, index, component, m)[:tileLen]))
	}
}

// toCircle puts one set's phases around the circle z. The poles have no weight, and get zero.
func (f halfway[T]) toCircle(j *job, w *worker, z []T, set, component, m int) {
	tile, ones := kernel.View[T](w.tile)[:tileLen], kernel.Values[T](&unscaled)
	f.eachHalf(set, func(i, index int) {
		f.prefetch(j, index+1, component, m)
		if last := f.halves[index].lastOrder; m > last {
			clear(tile)
		} else {
			kernel.For[T]().Quadrants[0](tile, tileOf[T](j, last, index, component, m), kernel.Values[T](&f.toValues[index]), ones)
		}
		for quadrant, q := range &quadrants {
			tileToPoints(z, tile, q.place, f.firstPoint(quadrant, set, i), q.direction)
		}
	})
	if n := f.circle.Len; set == 1 {
		clear(points(z, n/2-1, n/2))
		clear(points(z, n-1, n))
	}
}

// fromCircle is the transpose of toCircle. It sets the phases, or adds to them if adds is 1.
func (f halfway[T]) fromCircle(j *job, w *worker, z []T, set, component, m, adds int) {
	tile, ones := kernel.View[T](w.tile)[:tileLen], kernel.Values[T](&unscaled)
	f.eachHalf(set, func(i, index int) {
		if m > f.halves[index].lastOrder {
			return
		}
		f.prefetch(j, index+1, component, m)
		for quadrant, q := range &quadrants {
			pointsToTile(tile, z, q.place, f.firstPoint(quadrant, set, i), q.direction)
		}
		kernel.For[T]().Quadrants[adds](phasesAt[T](j, index, component, m)[:tileLen], tile, ones, kernel.Values[T](&f.toValues[index]))
	})
}

func (f halfway[T]) expand(j *job, w *worker, component, m int) {
	z := kernel.View[T](w.ring)
	f.toCircle(j, w, z, 0, component, m)
	fft.Filter(f.circle, z, kernel.Values[T](&f.shift), kernel.For[T]().Turn)
	f.fromCircle(j, w, z, 1, component, m, 0)
}

// project counts the equator once, since its two mirror images overwrite each other on the circle.
func (f halfway[T]) project(j *job, w *worker, component, m int) {
	z := kernel.View[T](w.ring)
	f.toCircle(j, w, z, 1, component, m)
	fft.Filter(f.circle, z, kernel.Values[T](&f.shift), kernel.For[T]().TurnBack)
	f.fromCircle(j, w, z, 0, component, m, 1)
}
