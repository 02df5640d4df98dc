package sht

import (
	"math"
	"sync"

	"almanac/gocore/internal/kernel"
)

// recurrence is p_(k+1) = (a_k y + b_k) p_k + p_(k−1) from p_(−1) = 0, over an even number of steps.
type recurrence struct{ a, b []float64 }

// start is where a block joins a recurrence.
type start struct {
	step  int       // even
	state []float64 // p_(step−1), then p_step
}

const stateLen = 2 * kernel.BlockRings

// arena hands out consecutive pieces of one buffer, so that a single sweep can prefetch them all.
type arena []float64

func (s *arena) take(n int) []float64 {
	piece := (*s)[:n:n]
	*s = (*s)[n:]
	return piece
}

func (s *arena) starts(count int) []start {
	starts := make([]start, count)
	for i := range starts {
		starts[i].state = s.take(stateLen)
	}
	return starts
}

func newStarts(count int) []start {
	memory := arena(kernel.NewBuffer(count * stateLen))
	return memory.starts(count)
}

// joinAt copies another start.
func (s *start) joinAt(other start) {
	s.step = other.step
	copy(s.state, other.state)
}

// wide is fraction·2^exponent, for values that underflow a float64.
type wide struct {
	fraction float64
	exponent int
}

func (w wide) times(v wide) wide {
	fraction, shift := math.Frexp(w.fraction * v.fraction)
	return wide{fraction, w.exponent + v.exponent + shift}
}

// scaledPower is factor·base^n.
func scaledPower(factor, base float64, n int) wide {
	const plainPowers = 512 // of a fraction from ½ to 1, which a float64 holds
	fraction, exponent := math.Frexp(base)
	result := wide{factor, exponent * n}.times(wide{plainPower(fraction, n%plainPowers), 0})
	if n < plainPowers {
		return result
	}
	square := wide{1, 0}.times(wide{plainPower(fraction, plainPowers), 0})
	for n /= plainPowers; n > 0; n /= 2 {
		if n%2 == 1 {
			result = result.times(square)
		}
		square = square.times(square)
	}
	return result
}

func plainPower(base float64, n int) float64 {
	result := 1.0
	for ; n > 0; n, base = n/2, base*base {
		if n%2 == 1 {
			result *= base
		}
	}
	return result
}

// climb is a block's recurrence while its values are too small for a float64. Each is fraction·2^exponent.
type climb struct {
	state    [stateLen]float64 // the fractions
	exponent [kernel.BlockRings]int
	matters  [kernel.BlockRings]float64 // the least fraction that does
	least    float64                    // value that does
}

// A leap cannot take a fraction from rescaleAt to overflow, up to an lmax of 10⁵.
const leapSteps, rescaleBits, rescaleAt = 32, 400, 1 << 400

func (c *climb) rescale() {
	for i, p := range c.state[kernel.BlockRings:] {
		if math.Abs(p) > rescaleAt {
			c.state[i], c.state[kernel.BlockRings+i] = c.state[i]/rescaleAt, p/rescaleAt
			c.exponent[i] += rescaleBits
			c.matters[i] = math.Ldexp(c.least, -c.exponent[i])
		}
	}
}

// leap takes some steps, unless a ring's value would matter by their end. Until one does, all values grow.
func (c *climb) leap(r recurrence, b *block, from, to int, scratch *leapScratch) bool {
	after := &scratch.state
	*after = c.state
	kernel.Active.Recur(scratch.tile[:], after[:], b.y[:], r.a[from:to], r.b[from:to])
	for i, matters := range &c.matters {
		if math.Abs(after[i])+math.Abs(after[kernel.BlockRings+i]) > matters {
			return false
		}
	}
	c.state = *after
	c.rescale()
	return true
}

// leapScratch is not on the stack, since the kernels are called through pointers.
type leapScratch struct {
	state [stateLen]float64
	tile  [leapSteps * kernel.BlockRings]float32
}

var leapScratches = sync.Pool{New: func() any { return new(leapScratch) }}

// findStart runs the recurrence from p_0 = seeds until some ring's value is about to matter, and reports whether one does.
func (r recurrence) findStart(s *start, b *block, seeds []wide) bool {
	c, scratch := climb{least: b.negligible / b.scale[0]}, leapScratches.Get().(*leapScratch)
	defer leapScratches.Put(scratch)
	atOnce := false
	for i, seed := range seeds {
		c.state[kernel.BlockRings+i], c.exponent[i], c.matters[i] = seed.fraction, seed.exponent, math.Ldexp(c.least, -seed.exponent)
		atOnce = atOnce || math.Abs(seed.fraction) > c.matters[i]
	}
	step := 0
	for length := leapSteps; length >= 2 && !atOnce; length /= 4 {
		for step < len(r.a) && c.leap(r, b, step, min(step+length, len(r.a)), scratch) {
			step = min(step+length, len(r.a))
		}
	}
	if step == len(r.a) {
		return false
	}
	s.step = step
	for i, fraction := range c.state {
		s.state[i] = math.Ldexp(fraction, c.exponent[i%kernel.BlockRings])
	}
	return true
}

func roundUpToEven(n int) int { return n + n%2 }
