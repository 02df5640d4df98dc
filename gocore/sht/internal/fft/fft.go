// Package fft transforms kernel.Lanes complex sequences at once, in place and without bit reversal.
package fft

import (
	"math"
	"math/bits"
	"slices"
	"sync"

	"almanac/gocore/internal/kernel"
)

// Transforms of up to this many points fit in the first-level cache.
const cachedPoints = 256

// Plan is read-only. Its buffers hold Len points of kernel.Point values.
type Plan struct {
	Len      int
	Position []int // where Forward leaves each output
	Natural  []int // 0 … Len − 1: where Filter leaves them
	passes   []pass
}

type pass struct {
	radix, span int
	kind        int // the radix's place among the kernels
	twiddles    kernel.Table
}

// GoodLength is the smallest supported length that is at least n: a power of 2, times one of a few odd numbers.
func GoodLength(n int) int {
	best := 4 * max(n, 3)
	for _, odd := range [...]int{1, 3, 9, 27, 81, 5, 15, 45, 11, 33} { // 33 serves the lengths just above a power of 2
		best = min(best, odd<<bits.Len(uint(max(n, 3)-1)/uint(odd)))
	}
	return best
}

var plans sync.Map

// For returns the shared plan for a good length.
func For(n int) *Plan {
	if known, ok := plans.Load(n); ok {
		return known.(*Plan)
	}
	p := &Plan{Len: n, Position: make([]int, n), Natural: make([]int, n)}
	for size := n; size > 1; size = p.passes[len(p.passes)-1].span {
		p.passes = append(p.passes, newPass(size))
	}
	for t := range n {
		digits := t
		p.Natural[t] = t
		for _, s := range p.passes {
			p.Position[t] += digits % s.radix * s.span
			digits /= s.radix
		}
	}
	plans.Store(n, p)
	return p
}

// newPass keeps radix 4 for the long passes, which miss the cache.
func newPass(size int) pass {
	s := pass{radix: 4}
	var twiddles []float64
	switch {
	case size%3 == 0 && size <= cachedPoints:
		s.radix, twiddles = 3, append(twiddles, kernel.Radix3Constants...)
	case size <= cachedPoints && bits.TrailingZeros(uint(size))%2 == 1:
		s.radix = 2
	case size%2 == 1:
		s.radix = size
	}
	s.span, s.kind = size/s.radix, slices.Index(kernel.Radices[:], s.radix)
	root := func(power int) {
		sin, cos := math.Sincos(2 * math.Pi * float64(power) / float64(size))
		twiddles = append(twiddles, cos, sin)
	}
	for j := 0; s.radix > 4 && j < s.radix; j++ {
		root(j)
	}
	for j := 0; s.radix <= 4 && j < s.span; j++ {
		for p := 1; p < s.radix; p++ {
			root(j * p)
		}
	}
	s.twiddles = kernel.NewTable(twiddles)
	return s
}

// Forward leaves Σ_m z_m exp(2πi m t/Len) at Position[t].
func (p *Plan) Forward(z []float64) { visit(p.passes, z[:p.Len*kernel.Point], nil, true, nil, false) }

// Adjoint is the conjugate transpose of Forward.
func (p *Plan) Adjoint(z []float64) { visit(p.passes, z[:p.Len*kernel.Point], nil, false, nil, true) }

// Filter is Forward, then apply with table in Forward's order, then Adjoint, one cached piece at a time.
// The table has the same number of values for each point.
func Filter[T kernel.Float](p *Plan, z, table []T, apply func(z, table []T)) {
	visit(p.passes, z[:p.Len*kernel.Point], table, true, apply, true)
}

func visit[T kernel.Float](passes []pass, z, table []T, forward bool, apply func(z, table []T), back bool) {
	k, points := kernel.For[T](), len(z)/kernel.Point
	here := passes
	if points > cachedPoints {
		here = passes[:1]
	}
	for i := 0; forward && i < len(here); i++ {
		s := &here[i]
		k.Split[s.kind](z, kernel.Values[T](&s.twiddles), s.span, points/(s.radix*s.span))
	}
	if points > cachedPoints {
		piece := passes[0].span * kernel.Point
		share := len(table) / passes[0].radix
		for i := range passes[0].radix {
			visit(passes[1:], z[i*piece:][:piece], table[i*share:][:share], forward, apply, back)
		}
	} else if apply != nil {
		apply(z, table)
	}
	for i := len(here) - 1; back && i >= 0; i-- {
		s := &here[i]
		k.Merge[s.kind](z, kernel.Values[T](&s.twiddles), s.span, points/(s.radix*s.span))
	}
}
