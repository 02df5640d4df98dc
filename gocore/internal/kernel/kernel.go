// Package kernel holds the vectorised inner loops, each with a plain-Go twin that defines it.
//
// SIMD lanes hold rings. The Legendre kernels take a block of BlockRings ring pairs, stored as two
// halves of Lanes pairs; the Fourier kernels take one half. The assembly checks no bounds.
package kernel

//go:generate go run -C generate .

import (
	"fmt"
	"os"
)

const (
	Lanes      = 8         // ring pairs in half a block
	BlockRings = 2 * Lanes // ring pairs in a block
	Point      = 2 * Lanes // one complex number for each lane: the real parts, then the imaginary parts
	Phase      = 4 * Lanes // one map's sums at one m: even and odd real parts, even and odd imaginary parts
)

// Radices above 4 serve only the last pass, whose span is 1.
var Radices = [...]int{2, 3, 4, 5, 11}

// Rings is the kernels that come at both widths.
type Rings[T Float] struct {
	// Split and Merge are one FFT pass and its adjoint, for each of the Radices.
	Split, Merge    [len(Radices)]func(z, twiddles []T, span, groups int)
	Spread, Collect func(phases, up, down, x, turns []T, turnStride int)

	// These carry phases around a meridian, where lanes hold orders. Quadrants[1] adds to dst.
	Quadrants      [2]func(dst, src, before, after []T)
	Transpose      func(dst, src []T, dstFirst, dstStride, dstGap, srcFirst, srcStride, srcGap int)
	Turn, TurnBack func(z, factors []T)

	Add   func(dst, a, b []T)
	Scale func(z, factors []T) // multiplies whole points in place
}

// Set is one instruction set's kernels.
type Set struct {
	Name  string
	Width int // partial sums that Project keeps for each step and row, even and odd in turn; ProjectTile keeps twice as many

	// Expand[maps−1] and Project[maps−1] are the Legendre sums and their transposes.
	Expand  [2]func(phases, coef, state, y, a, b []float64, halfStride, mapStride, rowStride int)
	Project [2]func(sums, phases, state, y, a, b []float64, halfStride, mapStride int)
	Reduce  func(row, sums []float64, stride int)

	// The same in single precision, for any number of maps. They share a tile of the recurrence, which Recur makes in
	// double precision. ExpandTile[1] adds to the phases.
	Recur       func(tile []float32, state, y, a, b []float64)
	ExpandTile  [2]func(phases, coef, tile []float32, maps, halfStride, mapStride, rowStride int)
	ProjectTile func(sums, phases, tile []float32, maps, halfStride, mapStride, sumsStride int)
	ReduceTile  func(row []float64, sums []float32, stride int)
	// Narrow sets dst to src times one scale. The length is a multiple of Lanes.
	Narrow func(dst []float32, src, scale []float64)

	Double Rings[float64]
	Single Rings[float32]

	// These serve pixels and points.
	Rotate, RotateBack func(z, factors []float64)
	Blend              func(point, z, weights []float64)
	Deposit            func(point, z, weights, scale []float64, stride int)

	Mul, MulAdd, MulSub, MulRoot func(dst, a, b []float64)
	// Combine[0] sets dst, [1] adds to it and [2] subtracts. The count is at least Lanes.
	Combine [3]func(dst, a, b, table []float64, dstStride, aStride, bStride, rows, count int)
	// AddRows is the function of that name, on three runs of Lanes values: from 0, middle and last.
	AddRows func(dst, factors, rows []float64, step, stride, terms, middle, last int)

	// These act on tiles, where lanes hold multipoles; Pattern explains them. Couple[1] adds to dst.
	Couple [2]func(dst, entries, src, table []float64, rows int)
	Outer  func(left, entries, src, table []float64, rows int)
	// Restride[0] copies so many runs of Lanes values from a, [1] takes a + b and [2] takes a − b.
	Restride [3]func(dst, a, b []float64, dstStride, srcStride, count int)

	// Prefetch asks for memory that will soon be read.
	Prefetch func(values []float64)
}

// Available lists the sets that this processor can run, fastest first. The plain-Go set is last.
func Available() []*Set { return append(tuned(), &plain) }

// Active is the set in use: the one named by ALMANAC_KERNELS, or else the fastest.
// ErrChoice is set if that variable names none that is available.
var Active, ErrChoice = choose(os.Getenv("ALMANAC_KERNELS"))

func choose(name string) (*Set, error) {
	var names []string
	for _, set := range Available() {
		if name == "" || name == set.Name {
			return set, nil
		}
		names = append(names, set.Name)
	}
	return &plain, fmt.Errorf("ALMANAC_KERNELS is %q, but this processor runs only %q; unset it or name one of those", name, names)
}

// Mul sets dst[i] = a[i]·b[i] over the length of dst.
func Mul(dst, a, b []float64) { Active.Mul(dst, a[:len(dst)], b[:len(dst)]) }

// Add sets dst[i] = a[i] + b[i] over the length of dst.
func Add(dst, a, b []float64) { Active.Double.Add(dst, a[:len(dst)], b[:len(dst)]) }

// MulAdd adds a[i]·b[i] to dst[i] over the length of dst.
func MulAdd(dst, a, b []float64) { Active.MulAdd(dst, a[:len(dst)], b[:len(dst)]) }

// MulSub subtracts a[i]·b[i] from dst[i] over the length of dst.
func MulSub(dst, a, b []float64) { Active.MulSub(dst, a[:len(dst)], b[:len(dst)]) }

// MulRoot sets dst[i] = a[i]·√b[i] over the length of dst.
func MulRoot(dst, a, b []float64) { Active.MulRoot(dst, a[:len(dst)], b[:len(dst)]) }
