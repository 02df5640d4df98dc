package pixel

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/internal/kernel"
)

// roots is the lower-triangular R with R Rᵀ = W in each pixel.
type roots struct {
	squares []float64 // of its diagonal: one map, or one for each of Q and U
	below   []float64 // the entry (U, Q); nil where Q and U are independent
	npix    int
}

// newRoots takes weights as sht.NewWeights does, and may keep them.
func newRoots(weights []float64, npix int) roots {
	r := roots{squares: weights, npix: npix}
	if len(weights) == 3*npix {
		qq, qu, uu := weights[:npix], weights[npix:2*npix], weights[2*npix:]
		r.squares, r.below = slices.Concat(qq, uu), make([]float64, npix)
		for p, w := range qq {
			if w > 0 {
				r.below[p] = qu[p] / math.Sqrt(w)
				r.squares[npix+p] -= r.below[p] * r.below[p]
			}
		}
	}
	return r
}

// timesDiagonal multiplies some of a map's pixels, from the first on.
func (r *roots) timesDiagonal(values []float64, component, first int) {
	kernel.MulRoot(values, values, r.squares[component*r.npix%len(r.squares)+first:])
}

// Whiten multiplies pixels by Rᵀ in place, which makes their noise standard normal.
func (r *roots) Whiten(pixels []float64) []float64 {
	if r.timesDiagonal(pixels[:r.npix], 0, 0); len(pixels) > r.npix {
		kernel.MulAdd(pixels[:len(r.below)], r.below, pixels[r.npix:])
		r.timesDiagonal(pixels[r.npix:], 1, 0)
	}
	return pixels
}

// weigh multiplies the places from..to of a run of each map by R in place. The run starts at the first pixel.
func (r *roots) weigh(maps [][]float64, first, from, to int) {
	for c := len(maps) - 1; c >= 0; c-- { // U first, as it needs Q's old values
		if r.timesDiagonal(maps[c][from:to], c, first+from); c > 0 && r.below != nil {
			kernel.MulAdd(maps[c][from:to], r.below[first+from:], maps[0][from:])
		}
	}
}

// Weigh multiplies whole maps by R in place.
func (r *roots) Weigh(pixels []float64) []float64 {
	r.weigh(slices.Collect(slices.Chunk(pixels, r.npix)), 0, 0, r.npix)
	return pixels
}

// Largest is the largest square of R's diagonal.
func (r *roots) Largest() float64 { return slices.Max(r.squares) }

// SumOfWeights is the trace of W over the pixels of one map, averaged over Q and U.
func (r *roots) SumOfWeights() float64 {
	return (floats.Sum(r.squares) + floats.Dot(r.below, r.below)) * float64(r.npix) / float64(len(r.squares))
}

// Seen is how many of so many weights are not zero.
func (r *roots) Seen() (seen, of int) {
	return floats.Count(func(w float64) bool { return w > 0 }, r.squares), len(r.squares)
}

// RootMeanSquare is that of the weights for each steradian. They are summed in a unit that keeps their squares finite.
func (r *roots) RootMeanSquare(unit float64) float64 {
	square := 0.0
	for _, weight := range r.squares {
		relative := weight / unit
		square += relative * relative
	}
	return unit * math.Sqrt(square/float64(len(r.squares))) * float64(r.npix) / (4 * math.Pi)
}
