// Package random gives every piece of work its own stream, named by a key.
//
// A key is built from the seed, the chain, the step and the piece. So draws do not depend on which thread
// does what, and the step count is all the random state that a checkpoint needs.
package random

import (
	"math"
	"math/bits"
)

const golden = 0x9e3779b97f4a7c15

// Key names a stream.
type Key uint64

// scramble is SplitMix64's output function (Steele, Lea & Flood 2014).
func scramble(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// With derives the key of a part.
func (k Key) With(part int) Key {
	return Key(scramble(scramble(uint64(k)+golden) + golden*uint64(part+1)))
}

// Stream is xoshiro256++ (Blackman & Vigna 2021). math/rand's normals take three times as long.
type Stream struct{ a, b, c, d uint64 }

// Stream starts the key's stream.
func (k Key) Stream() Stream {
	return Stream{uint64(k.With(-2)), uint64(k.With(-3)), uint64(k.With(-4)), uint64(k.With(-5))}
}

func (s Stream) next() (Stream, uint64) {
	c, d := s.c^s.a, s.d^s.b
	return Stream{s.a ^ d, s.b ^ c, c ^ s.b<<17, bits.RotateLeft64(d, 45)}, bits.RotateLeft64(s.a+s.d, 23) + s.a
}

// Uniform lies strictly between 0 and 1.
func (s *Stream) Uniform() float64 {
	var u uint64
	*s, u = s.next()
	return (float64(u>>12) + 0.5) / (1 << 52)
}

// Exponential has mean 1.
func (s *Stream) Exponential() float64 { return -math.Log(s.Uniform()) }

// The ziggurat (Marsaglia & Tsang 2000) covers exp(−x²/2) with layers of equal area.
const layers = 1024

// layerEdge[1] is where the tail starts. Bisection finds the value at which the layers just reach the peak.
var layerEdge = func() (edge [layers + 1]float64) {
	for low, high := 3.0, 5.0; high-low > 1e-15; {
		tail := (low + high) / 2
		area := tail*bell(tail) + math.Sqrt(math.Pi/2)*math.Erfc(tail/math.Sqrt2)
		edge[0], edge[1] = area/bell(tail), tail
		for i := 2; i < layers; i++ {
			edge[i] = math.Sqrt(-2 * math.Log(area/edge[i-1]+bell(edge[i-1])))
		}
		if top := edge[layers-1]; area/top+bell(top) < 1 {
			high = tail
		} else {
			low = tail
		}
	}
	return edge
}()

func bell(x float64) float64 { return math.Exp(-x * x / 2) }

// Normal is standard normal.
func (s *Stream) Normal() float64 {
	var x [1]float64
	s.Fill(x[:])
	return x[0]
}

// Fill sets dst to standard normals.
func (s *Stream) Fill(dst []float64) {
	for len(dst) > 0 {
		filled, layer := s.fillInside(dst)
		if dst = dst[filled:]; len(dst) > 0 {
			dst[0], dst = s.nearEdge(dst[0], layer), dst[1:]
		}
	}
}

// fillInside stops at the first value that falls near its layer's edge. It makes no call, so the state stays in registers.
func (s *Stream) fillInside(dst []float64) (filled int, layer uint64) {
	local := *s
	for i := range dst {
		var u uint64
		local, u = local.next()
		own := &scaledLayers[u%layers]
		x := float64(int64(u)>>11) * own.scale
		if dst[i] = x; x*x >= own.inside {
			*s = local
			return i, u % layers
		}
	}
	*s = local
	return len(dst), 0
}

var scaledLayers = func() (all [layers]struct{ scale, inside float64 }) {
	for i := range all {
		all[i].scale, all[i].inside = layerEdge[i]/(1<<52), layerEdge[i+1]*layerEdge[i+1]
	}
	return all
}()

func (s *Stream) nearEdge(x float64, layer uint64) float64 {
	for tailStart := layerEdge[1]; layer == 0; {
		if excess := s.Exponential() / tailStart; 2*s.Exponential() > excess*excess {
			return math.Copysign(tailStart+excess, x)
		}
	}
	low, high := bell(layerEdge[layer]), bell(layerEdge[layer+1])
	if low+s.Uniform()*(high-low) < bell(x) {
		return x
	}
	return s.Normal()
}
