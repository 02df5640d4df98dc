// Package pixel does the part of G = Π N^(−1/2) Y R that acts on a map's pixels.
//
// With R Rᵀ = N⁻¹, whitened pixels are Rᵀd. The columns of Q are orthonormal and span the whitened templates, so Π = I − Q Qᵀ.
package pixel

import (
	"slices"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/harmonic"
	"almanac/gocore/healpix"
	"almanac/gocore/internal/random"
	"almanac/gocore/parallel"
	"almanac/gocore/sht"
)

// A template that shrinks by this factor when the earlier ones are removed adds nothing new.
const redundantTemplate = 1e-10

// Whitener holds R and Q.
type Whitener struct {
	roots
	nside   int
	dipoles []dipole    // the first columns of Q
	basis   [][]float64 // the others
}

// NewWhitener takes weights as sht.NewWeights does, and may keep them. Q has no columns yet.
func NewWhitener(weights []float64, nside int) *Whitener {
	return &Whitener{roots: newRoots(weights, healpix.NumPixels(nside)), nside: nside}
}

// Clone returns one to which further templates may be added.
func (w *Whitener) Clone() *Whitener {
	clone := *w
	clone.basis = slices.Clone(w.basis)
	return &clone
}

// RemoveTemplates applies Π twice, since a large monopole leaves rounding behind.
func (w *Whitener) RemoveTemplates(pixels []float64, team *parallel.Team) {
	for range 2 {
		if len(w.dipoles) > 0 {
			w.addDipole(pixels, w.dipoleIn(pixels, team).times(-1), team)
		}
		for _, q := range w.basis {
			floats.AddScaled(pixels, -floats.Dot(q, pixels), q)
		}
	}
}

// AddTemplate turns a whitened template into the next column of Q, which keeps it. It reports false if Q spans it already.
func (w *Whitener) AddTemplate(q []float64, team *parallel.Team) bool {
	before := floats.Norm(q, 2)
	w.RemoveTemplates(q, team)
	after := floats.Norm(q, 2)
	if !(after > redundantTemplate*before) {
		return false
	}
	floats.Scale(1/after, q)
	w.basis = append(w.basis, q)
	return true
}

// Noise gives Rξ, for standard normal ξ. As it does, it subtracts Qᵀξ from the amplitudes of the templates that are not dipoles.
func (w *Whitener) Noise(loops *harmonic.Loops, amplitudes []float64, key random.Key) sht.Pixels {
	return sht.Pixels{Visit: func(run sht.Run) {
		for c, values := range run.Maps {
			// A stream starts at fixed places, whatever the runs are.
			place := c*w.npix + run.First
			lead := place % len(w.squares) % harmonic.RangeLen
			loops.SumRanges(amplitudes[len(w.dipoles):], lead+len(values), func(from, to int, sums []float64) {
				stream := key.With(place - lead + from).Stream()
				for ; from < lead; from++ {
					stream.Normal()
				}
				noise := values[from-lead : to-lead]
				stream.Fill(noise)
				for k, q := range w.basis {
					sums[k] = -floats.Dot(q[place+from-lead:][:len(noise)], noise)
				}
				if w.below == nil {
					w.timesDiagonal(noise, c, run.First+from-lead)
				}
			})
		}
		if w.below != nil {
			loops.EachRange(len(run.Maps[0]), func(from, to int) { w.weigh(run.Maps, run.First, from, to) })
		}
	}}
}
