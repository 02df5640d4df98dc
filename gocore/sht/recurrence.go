package sht

import (
	"math"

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
	result, square := wide{factor, 0}, wide{base, 0}
	for ; n > 0; n /= 2 {
		if n%2 == 1 {
			result = result.times(square)
		}
		square = square.times(square)
	}
	return result
}

// findStart runs the recurrence from p_0 = seeds until some ring's value matters, and reports whether one does.
func (r recurrence) findStart(s *start, b *block, seeds []wide) bool {
	const (
		rescaleBits = 400
		rescaleAt   = 1 << rescaleBits
	)
	var before, p, next, matters [kernel.BlockRings]float64
	var exponent [kernel.BlockRings]int
	y, least := &b.y, b.negligible/b.scale[0]
	for i, seed := range seeds {
		p[i], exponent[i], matters[i] = seed.fraction, seed.exponent, math.Ldexp(least, -seed.exponent)
	}
	for k := 0; k < len(r.a); k += 2 {
		found := false
		for i := range seeds {
			next[i] = (r.a[k]*y[i]+r.b[k])*p[i] + before[i]
			found = found || math.Abs(p[i])+math.Abs(next[i]) > matters[i]
		}
		if found {
			s.step = k
			for i := range seeds {
				s.state[i] = math.Ldexp(before[i], exponent[i])
				s.state[kernel.BlockRings+i] = math.Ldexp(p[i], exponent[i])
			}
			return true
		}
		for i := range seeds {
			before[i], p[i] = next[i], (r.a[k+1]*y[i]+r.b[k+1])*next[i]+p[i]
			if math.Abs(p[i]) > rescaleAt {
				before[i], p[i], exponent[i] = before[i]/rescaleAt, p[i]/rescaleAt, exponent[i]+rescaleBits
				matters[i] = math.Ldexp(least, -exponent[i])
			}
		}
	}
	return false
}

func roundUpToEven(n int) int { return n + n%2 }
