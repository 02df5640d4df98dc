package sht

import (
	"math"
	"slices"

	"almanac/gocore/healpix"
	"almanac/gocore/internal/kernel"
	"almanac/gocore/sht/internal/fft"
)

// Work is counted from the sizes and not from a clock, so that choices which rest on it can be repeated. Its unit is one
// Legendre step of a whole block, there and back.
const (
	ringPointWork   = 0.35 // a point of a filter, for each factor of 2 in its length
	coefficientWork = 0.7
	tileWork        = 60 // a tile's trip around the circle
	blendWork       = 250
	worthwhile      = 0.9 // few rings wait longer for memory than their count says; BenchmarkBothWays compares the two
)

// reach is about the last order that matters on a ring: where the harmonics turn, and Airy's tail beyond that.
func (f Field) reach(ring healpix.Ring) (turning, tail float64) {
	turning = float64(f.Lmax) * ring.Sin
	return turning, min(10*math.Cbrt(turning*ring.Cos*ring.Cos), float64(f.Lmax)-turning)
}

// overBlocks sums over those that are not skipped, from each one's last ring and number of half blocks.
func overBlocks(rings []healpix.Ring, skip []bool, work func(last healpix.Ring, halves float64) float64) (total float64) {
	for i, block := range slices.Collect(slices.Chunk(rings, kernel.BlockRings)) {
		if skip == nil || !skip[i] {
			total += work(block[len(block)-1], math.Ceil(float64(len(block))/kernel.Lanes))
		}
	}
	return total
}

func (f Field) legendreWork(rings []healpix.Ring, skip []bool) float64 {
	return overBlocks(rings, skip, func(last healpix.Ring, _ float64) float64 {
		turning, tail := f.reach(last)
		return float64(f.Lmax) * (turning + 1.5*tail) / 4
	})
}

func filterWork(n int) float64 { return ringPointWork * float64(n) * math.Log2(float64(n)) }

func (f Field) toeplitzWork(last healpix.Ring) float64 {
	turning, tail := f.reach(last)
	return filterWork(fft.GoodLength(4*int(turning+tail) + 1))
}

func (f Field) tasks() float64 { return float64(f.Lmax/ordersPerTask + 1) }

// ownWork is that of Apply on the pixels' own rings, for one map.
func (p *Plan) ownWork(skip []bool) float64 {
	return p.legendreWork(p.rings, skip) + overBlocks(p.rings, skip, func(last healpix.Ring, halves float64) float64 {
		if n := 4 * p.Nside; last.Pixels == n && fft.GoodLength(n) == n {
			return halves * filterWork(n)
		}
		return halves * p.toeplitzWork(last)
	})
}

// ringsWork is the same on rings that have no pixels.
func (f Field) ringsWork(rings []healpix.Ring) float64 {
	return f.legendreWork(rings, nil) + overBlocks(rings, nil, func(last healpix.Ring, halves float64) float64 { return halves * f.toeplitzWork(last) })
}

// fewWork is the same on few rings.
func (f Field) fewWork() float64 {
	rings := equidistantRings(f.Lmax)
	meridians := f.tasks() * (2*filterWork(4*len(rings)) + 2*tileWork*float64(len(rings))/kernel.Lanes)
	return f.legendreWork(rings, nil) + meridians +
		overBlocks(rings, nil, func(last healpix.Ring, halves float64) float64 { return 2 * halves * f.toeplitzWork(last) })
}

// interpolatedWork is that of reaching the true rings' phases from few rings, and going back.
func (p *Plan) interpolatedWork() float64 {
	rings := equidistantRings(p.Lmax)
	tiles := (tileWork*float64(len(rings)) + blendWork*float64(len(p.rings))) / kernel.Lanes
	return p.legendreWork(rings, nil) + p.tasks()*(filterWork(4*len(rings))+filterWork(8*len(rings))+tiles)
}

// Work counts what Apply costs with these weights.
func (w *Weights) Work() float64 {
	p := w.plan
	return (w.work + coefficientWork*float64((p.Lmax+1)*(p.Lmax+1))) * float64(p.Maps())
}
