package sht

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/integrate/quad"

	"almanac/gocore/healpix"
	"almanac/gocore/internal/kernel"
	"almanac/gocore/sht/internal/fft"
)

// A ring is blended from so many points of a circle twice as fine as needed, by exp(β(√(1 − x²) − 1)), whose transform has
// been divided out. That is good to rounding (Barnett, Magland & af Klinteberg 2019, SIAM J. Sci. Comput. 41, C479).
const blendWidth, blendBeta = 18, 2.3 * blendWidth

func blendKernel(x float64) float64 { return math.Exp(blendBeta * (math.Sqrt(max(1-x*x, 0)) - 1)) }

// interpolator evaluates trigonometric polynomials in θ at the true rings: a non-uniform FFT.
type interpolator struct {
	fine  *fft.Plan
	taps  []taps    // for each ring pair
	gains []float64 // by frequency: they undo the blending
}

type taps struct {
	first   int
	weights [2][blendWidth]float64 // forwards and backwards
}

func newInterpolator(rings []healpix.Ring, degree, fineLen int) *interpolator {
	r := &interpolator{fine: fft.For(fineLen), taps: make([]taps, len(rings))}
	for i, ring := range rings {
		t, centre := &r.taps[i], math.Atan2(ring.Sin, ring.Cos)/(2*math.Pi)*float64(fineLen)
		t.first = int(math.Ceil(centre - blendWidth/2))
		for k := range blendWidth {
			t.weights[0][k] = blendKernel((float64(t.first+k) - centre) / (blendWidth / 2))
			t.weights[1][blendWidth-1-k] = t.weights[0][k]
		}
	}
	var nodes, weights [2 * blendWidth]float64
	quad.Legendre{}.FixedLocations(nodes[:], weights[:], 0, 1)
	for i, x := range nodes {
		weights[i] *= blendWidth * blendKernel(x)
	}
	for q := range degree + 1 {
		transform := 0.0
		for i, x := range nodes {
			transform += weights[i] * math.Cos(math.Pi*blendWidth*x*float64(q)/float64(fineLen))
		}
		r.gains = append(r.gains, 1/transform)
	}
	return r
}

// paddedLen is that of the fine circle between two margins, which repeat its other ends.
func (r *interpolator) paddedLen() int { return r.fine.Len + 2*blendWidth }

func (r *interpolator) inner(padded []float64) []float64 {
	return points(padded, blendWidth, blendWidth+r.fine.Len)
}

// overMargins visits each margin with the points that it repeats.
func (r *interpolator) overMargins(padded []float64, visit func(margin, inner []float64)) {
	n := r.fine.Len
	visit(points(padded, 0, blendWidth), points(padded, n, n+blendWidth))
	visit(points(padded, n+blendWidth, n+2*blendWidth), points(padded, blendWidth, 2*blendWidth))
}

// eachRing calls Blend or Deposit for one quadrant of a half block.
func (r *interpolator) eachRing(move func(point, z, weights []float64), rings, padded []float64, index, quadrant int) {
	q := quadrants[quadrant]
	for lane := range min(kernel.Lanes, len(r.taps)-index*kernel.Lanes) {
		t := &r.taps[index*kernel.Lanes+lane]
		first, weights := t.first, &t.weights[0]
		if q.direction < 0 {
			first, weights = 1-t.first-blendWidth, &t.weights[1]
		}
		first += q.halfTurns*r.fine.Len/2 + blendWidth
		move(points(rings, lane, lane+1), points(padded, first, first+blendWidth), weights[:])
	}
}

// blend sets a half block's phases for a task, times 4. The margins must be filled.
func (r *interpolator) blend(w *worker, phases, padded []float64, index int) {
	clear(w.points)
	for quadrant, q := range quadrants {
		r.eachRing(kernel.Active.Blend, w.points, padded, index, quadrant)
		pointsToTile(w.tile, w.points, q.place, 0, 1)
	}
	plainQuadrants(phases[:tileLen], w.tile)
}

func depositPoint(point, z, weights []float64) {
	kernel.Active.Deposit(point, z, weights, unscaled.Double, kernel.Point)
}

// deposit adds the transpose of blend.
func (r *interpolator) deposit(w *worker, padded, phases []float64, index int) {
	plainQuadrants(w.tile, phases[:tileLen])
	for quadrant, q := range quadrants {
		tileToPoints(w.points, w.tile, q.place, 0, 1)
		r.eachRing(depositPoint, w.points, padded, index, quadrant)
	}
}

// transformDeposits leaves their frequencies in the inner circle, which it returns.
func (r *interpolator) transformDeposits(padded []float64) []float64 {
	r.overMargins(padded, func(margin, inner []float64) { floats.Add(inner, margin) })
	r.fine.Forward(r.inner(padded))
	return r.inner(padded)
}

// frequency is a point of a sequence that Forward has transformed.
func frequency(z []float64, circle *fft.Plan, q int) []float64 {
	return z[circle.Position[(q+circle.Len)%circle.Len]*kernel.Point:][:kernel.Point]
}

// interpolation carries phases from the first set of few rings to the true ones, in place.
type interpolation struct {
	*interpolator
	few     *fewRings
	factors []float64 // complex, in the order of the coarse circle's transform
}

// trueHalves reach as far in m as the few rings beyond them do, times a factor.
func trueHalves(all []healpix.Ring, few *fewRings, factor int) (halves []half) {
	for rings := range slices.Chunk(all, kernel.Lanes) {
		last := rings[len(rings)-1]
		beyond := int(math.Atan2(last.Sin, last.Cos)/(2*math.Pi)*float64(few.circle.Len) + 0.5)
		halves = append(halves, plainHalf(rings, factor*few.legendre.blocks[min(beyond/kernel.BlockRings, len(few.legendre.blocks)-1)].lastOrder))
	}
	return halves
}

func newInterpolatedRoute(p *Plan, few *fewRings) *route {
	n := few.circle.Len
	t := &interpolation{newInterpolator(p.rings, p.Lmax, 2*n), few, make([]float64, 2*n)}
	for q := -p.Lmax; q <= p.Lmax; q++ {
		sin, cos := math.Sincos(math.Pi * float64(q) / float64(n)) // the coarse circle starts half a step from the pole
		at, size := 2*few.circle.Position[(q+n)%n], t.gains[max(q, -q)]/float64(4*n)
		t.factors[at], t.factors[at+1] = size*cos, size*sin
	}
	return &route{legendre: few.legendre, halves: trueHalves(p.rings, few, 1), meridian: t}
}

func (t *interpolation) buffers(w *worker) (coarse, padded []float64) {
	n := t.few.circle.Len
	return points(w.ring, 0, n), points(w.ring, n, n+t.paddedLen())
}

func (t *interpolation) expand(j *job, w *worker, component, m int) {
	coarse, padded := t.buffers(w)
	halfway[float64]{t.few}.toCircle(j, w, coarse, 0, component, m)
	t.few.circle.Forward(coarse)
	kernel.Active.Double.Turn(coarse, t.factors)
	clear(padded)
	for q := -j.field.Lmax; q <= j.field.Lmax; q++ {
		copy(frequency(t.inner(padded), t.fine, q), frequency(coarse, t.few.circle, q))
	}
	t.fine.Adjoint(t.inner(padded))
	t.overMargins(padded, func(margin, inner []float64) { copy(margin, inner) })
	for index, h := range j.route.halves {
		if m <= h.lastOrder {
			t.blend(w, phasesAt[float64](j, index, component, m), padded, index)
		}
	}
}

func (t *interpolation) project(j *job, w *worker, component, m int) {
	coarse, padded := t.buffers(w)
	clear(padded)
	for index, h := range j.route.halves {
		if m <= h.lastOrder && !j.skips(index/2) {
			t.deposit(w, padded, tileOf[float64](j, h.lastOrder, index, component, m), index)
		}
	}
	fine := t.transformDeposits(padded)
	clear(coarse)
	for q := -j.field.Lmax; q <= j.field.Lmax; q++ {
		copy(frequency(coarse, t.few.circle, q), frequency(fine, t.fine, q))
	}
	kernel.Active.Double.TurnBack(coarse, t.factors)
	t.few.circle.Adjoint(coarse)
	halfway[float64]{t.few}.fromCircle(j, w, coarse, 0, component, m, 0)
}
