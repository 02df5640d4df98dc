package sht

import (
	"math"

	"almanac/gocore/internal/kernel"
	"almanac/gocore/sht/internal/fft"
)

// modeGrid places a half block's phases on a circle of Fourier modes, with north + i·south as one sequence.
type modeGrid struct {
	fft        *fft.Plan
	turns      kernel.Table
	turnStride int
}

var noTurn = kernel.NewTable([]float64{1, 1, 1, 1, 1, 1, 1, 1, 0, 0, 0, 0, 0, 0, 0, 0})

func unturnedGrid(atLeast int) modeGrid { return modeGrid{fft.For(fft.GoodLength(atLeast)), noTurn, 0} }

// toeplitzGrid is one on which weighting is exact for any ring.
func toeplitzGrid(h half) modeGrid { return unturnedGrid(4*h.lastOrder + 1) }

// beltGrid is the grid of the rings' own pixels, if they all have 4·nside and the FFT takes that length.
func (p *Plan) beltGrid(h half) (modeGrid, bool) {
	n := 4 * p.Nside
	if h.rings[0].Pixels != n || fft.GoodLength(n) != n {
		return modeGrid{}, false
	}
	return modeGrid{fft.For(n), p.beltTurns, kernel.Point}, true
}

func beltTurns(nside, lmax int) []float64 {
	turns := kernel.NewBuffer((lmax + 1) * kernel.Point)
	for m := range lmax + 1 {
		for lane := range kernel.Lanes {
			at, steps := m*kernel.Point+lane, m*((lane+nside)%2)%(8*nside)
			turns[at+kernel.Lanes], turns[at] = math.Sincos(2 * math.Pi * float64(steps) / float64(8*nside))
		}
	}
	return turns
}

// eachOrder calls move, Spread or Collect, for the runs of m over which neither +m nor −m wraps around the grid.
func eachOrder[T kernel.Float](g *modeGrid, move func(phases, up, down, x, turns []T, turnStride int), z, phases []T, h *half) {
	n, x, turns := g.fft.Len, kernel.Values[T](&h.x), kernel.Values[T](&g.turns)
	for m := 0; m <= h.lastOrder; {
		up := m % n
		down := (n - up) % n
		count := min(h.lastOrder+1-m, n-up, down+1)
		move(phases[m*kernel.Phase:], points(z, up, up+count), points(z, down+1-count, down+1), x, turns[m*g.turnStride:], g.turnStride)
		m += count
	}
}

func points[T kernel.Float](z []T, from, to int) []T { return z[from*kernel.Point : to*kernel.Point] }

func spread[T kernel.Float](g *modeGrid, z, phases []T, h *half) {
	clear(points(z, 0, g.fft.Len))
	eachOrder(g, kernel.For[T]().Spread, z, phases, h)
}

func collect[T kernel.Float](g *modeGrid, phases, z []T, h *half) {
	eachOrder(g, kernel.For[T]().Collect, z, phases, h)
}

// ringTransform goes between Fourier modes and pixels: by an FFT on the belt, and elsewhere by a convolution with chirps.
type ringTransform struct {
	modeGrid
	chirps
	chirped   bool
	lastOrder int
}

// ringLen is enough points for any ring transform up to twice the band limit, and for the two circles of an interpolation.
func (p *Plan) ringLen() int {
	return max(fft.GoodLength(4*p.Lmax+4*p.Nside), 3*circleLen(p.Lmax)+2*blendWidth)
}

// bareRingTransform lacks its chirps.
func (p *Plan) bareRingTransform(h half, lastOrder int) ringTransform {
	if grid, ok := p.beltGrid(h); ok {
		return ringTransform{modeGrid: grid}
	}
	return ringTransform{modeGrid: unturnedGrid(2*lastOrder + longestRing(h)), chirped: true, lastOrder: lastOrder}
}

func (p *Plan) newRingTransform(h half, lastOrder int) ringTransform {
	t := p.bareRingTransform(h, lastOrder)
	if t.chirped {
		t.set(kernel.NewBuffer(chirpsLen(h, lastOrder, t.fft)), new(unitRoots), h, lastOrder, t.fft)
	}
	return t
}

// ready returns the transform with its chirps. If it keeps none, they last until the worker's next call.
func (w *worker) ready(t *ringTransform, h half) *ringTransform {
	if !t.chirped || t.filter != nil {
		return t
	}
	if length := chirpsLen(h, t.lastOrder, t.fft); len(w.chirps) < length {
		w.chirps = kernel.NewBuffer(2 * length) // the rings grow longer
	}
	w.transform = *t
	w.transform.set(w.chirps, &w.roots, h, t.lastOrder, t.fft)
	return &w.transform
}

func (t *ringTransform) chirpModes(z []float64, rotate func(z, factors []float64)) {
	rotate(points(z, t.fft.Len-t.lastOrder, t.fft.Len), t.mode)
	rotate(points(z, 0, t.lastOrder+1), t.mode[t.lastOrder*kernel.Point:])
}

// Pixels are moved for all rings this many at a time, so that the buffer's points stay in cache.
const pixelsPerTile = 128

// eachRun visits every ring's pixels in runs, with their column of z and their points' places in it.
func (t *ringTransform) eachRun(z []float64, pixels sides, h half, move func(run, column []float64, places []int, scale float64)) {
	places := t.fft.Position
	if t.chirped {
		places = t.fft.Natural
	}
	for from := 0; from < longestRing(h); from += pixelsPerTile {
		for lane, ring := range h.rings {
			to := min(from+pixelsPerTile, ring.Pixels)
			for side, first := range [2]int{ring.North, ring.South} {
				if first >= 0 && from < to {
					move(pixels[side].values[first-pixels[side].first:][from:to], z[side*kernel.Lanes+lane:], places[from:to], h.scale[lane])
				}
			}
		}
	}
}

// toPixels writes the half block's pixels from the modes in z, which it spoils.
func (t *ringTransform) toPixels(pixels sides, z []float64, h half) {
	if !t.chirped {
		t.fft.Forward(z)
	} else {
		t.chirpModes(z, kernel.Active.Rotate)
		fft.Filter(t.fft, z, t.filter, kernel.Active.Rotate)
		kernel.Active.Rotate(z[:len(t.pixel)], t.pixel)
	}
	t.eachRun(z, pixels, h, func(run, column []float64, places []int, scale float64) {
		for j, place := range places[:len(run)] {
			run[j] = scale * column[place*kernel.Point]
		}
	})
}

// gather puts pixels, times each ring's scale, where toPixels reads them.
func (t *ringTransform) gather(z []float64, pixels sides, h half) {
	clear(points(z, 0, t.fft.Len))
	t.eachRun(z, pixels, h, func(run, column []float64, places []int, scale float64) {
		for j, place := range places[:len(run)] {
			column[place*kernel.Point] = scale * run[j]
		}
	})
}

// toModes is the transpose of toPixels.
func (t *ringTransform) toModes(z []float64, pixels sides, h half) {
	t.gather(z, pixels, h)
	if !t.chirped {
		t.fft.Adjoint(z)
		return
	}
	kernel.Active.RotateBack(z[:len(t.pixel)], t.pixel)
	fft.Filter(t.fft, z, t.filter, kernel.Active.RotateBack)
	t.chirpModes(z, kernel.Active.RotateBack)
}
