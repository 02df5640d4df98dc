package pixel

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/healpix"
	"almanac/gocore/internal/kernel"
	"almanac/gocore/parallel"
)

// Axes counts the monopole and the dipole's three directions.
const Axes = 4

// dipole is a map c₀ + c₁x + c₂y + c₃z. Whitened ones are kept as these, since at nside 2048 four maps would take 1.6 GB.
type dipole [Axes]float64

// eachRing visits the rings in parallel, with the cosines and sines of their pixels' longitudes and some scratch.
func (w *Whitener) eachRing(team *parallel.Team, visit func(pair, first int, sin, z float64, cosines, sines, scratch []float64)) {
	nside, buffers := w.nside, make([][]float64, team.Size())
	team.Run(2*nside, func(worker, pair int) {
		if buffers[worker] == nil {
			buffers[worker] = make([]float64, 12*nside)
		}
		ring := healpix.NorthernRing(nside, pair+1)
		cosines, sines, scratch := buffers[worker][:ring.Pixels], buffers[worker][4*nside:][:ring.Pixels], buffers[worker][8*nside:][:ring.Pixels]
		ring.Longitudes(cosines, sines)
		if visit(pair, ring.North, ring.Sin, ring.Cos, cosines, sines, scratch); ring.South >= 0 {
			visit(pair, ring.South, ring.Sin, -ring.Cos, cosines, sines, scratch)
		}
	})
}

// addDipole adds a whitened one to the pixels.
func (w *Whitener) addDipole(pixels []float64, d dipole, team *parallel.Team) {
	w.eachRing(team, func(_, first int, sin, z float64, cosines, sines, scratch []float64) {
		for j := range scratch {
			scratch[j] = d[0] + d[3]*z + sin*(d[1]*cosines[j]+d[2]*sines[j])
		}
		w.timesDiagonal(scratch, 0, first)
		floats.Add(pixels[first:][:len(scratch)], scratch)
	})
}

// dipoleIn is the part of some whitened pixels that the basis spans.
func (w *Whitener) dipoleIn(pixels []float64, team *parallel.Team) (part dipole) {
	byPair := make([]dipole, 2*w.nside)
	w.eachRing(team, func(pair, first int, sin, z float64, cosines, sines, scratch []float64) {
		kernel.MulRoot(scratch, pixels[first:], w.squares[first:])
		total := floats.Sum(scratch)
		floats.Add(byPair[pair][:], []float64{total, sin * floats.Dot(scratch, cosines), sin * floats.Dot(scratch, sines), z * total})
	})
	var sums dipole
	for _, own := range byPair {
		floats.Add(sums[:], own[:])
	}
	for _, d := range w.dipoles {
		floats.AddScaled(part[:], floats.Dot(d[:], sums[:]), d[:])
	}
	return part
}

func (d dipole) times(factor float64) dipole {
	floats.Scale(factor, d[:])
	return d
}

// NextDipole leaves in pixels what the basis does not span of one axis, normalised, and adds that to the basis.
// It reports false if nothing is left.
func (w *Whitener) NextDipole(pixels []float64, axis int, team *parallel.Team) bool {
	var d dipole
	size := func() float64 {
		clear(pixels)
		w.addDipole(pixels, d, team)
		return math.Sqrt(floats.Dot(pixels, pixels))
	}
	d[axis] = 1
	before := size()
	after := before
	for range min(2, 2*len(w.dipoles)) {
		spanned := w.dipoleIn(pixels, team)
		floats.Sub(d[:], spanned[:])
		after = size()
	}
	if !(after > redundantTemplate*before) {
		return false
	}
	floats.Scale(1/after, pixels)
	w.dipoles = append(w.dipoles, d.times(1/after))
	return true
}

// Axis returns one of the four maps 1, x, y and z, whitened.
func (w *Whitener) Axis(axis int, team *parallel.Team) []float64 {
	var unit dipole
	pixels := make([]float64, w.npix)
	unit[axis] = 1
	w.addDipole(pixels, unit, team)
	return pixels
}

// TakeDipoles sets the first amplitudes to −Qᵀξ, from the sums of Rξ with 1, x, y and z.
func (w *Whitener) TakeDipoles(amplitudes []float64, sums [Axes]float64) {
	for k, d := range w.dipoles {
		amplitudes[k] = -floats.Dot(d[:], sums[:])
	}
}
