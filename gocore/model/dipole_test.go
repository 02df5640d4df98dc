package model_test

import (
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/healpix"
	"almanac/gocore/internal/testsky"
	"almanac/gocore/model"
)

// dipoleMaps are 1, x, y and z.
func dipoleMaps(nside int) []float64 {
	npix := healpix.NumPixels(nside)
	maps := slices.Repeat([]float64{1}, 4*npix)
	for i := range 2 * nside {
		ring, shift := healpix.NorthernRing(nside, i+1), 0.0
		if ring.Shifted {
			shift = 0.5
		}
		for side, first := range []int{ring.North, ring.South} {
			for j := 0; first >= 0 && j < ring.Pixels; j++ {
				sin, cos := math.Sincos(2 * math.Pi * (float64(j) + shift) / float64(ring.Pixels))
				maps[npix+first+j], maps[2*npix+first+j], maps[3*npix+first+j] = ring.Sin*cos, ring.Sin*sin, ring.Cos*float64(1-2*side)
			}
		}
	}
	return maps
}

// The cases are a few rings, on their own; one ring, where z is the monopole; a small patch; and maps that pass in slabs.
func TestTheDipoleActsAsItsFourTemplatesDo(t *testing.T) {
	for _, c := range []struct{ nside, seen int }{{4, 144}, {4, 4}, {64, 60}, {430, 1e6}} {
		var found [2][][]float64
		for i := range found {
			spec := testsky.Spec(c.nside, 8, 0, 0)
			spec.Maps = spec.Maps[:1]
			observed := &spec.Maps[0]
			clear(observed.InvVar[c.seen:])
			floats.AddConst(1e3, observed.Data)
			if observed.Dipole = i == 0; !observed.Dipole {
				observed.Templates = slices.Concat(dipoleMaps(c.nside), observed.Templates)
			}
			found[i] = outputs(testsky.Build(t, spec).NewWorkspace(2))
		}
		for k, name := range []string{"b", "the product", "the noise", "χ² and the freedom"} {
			if !floats.EqualApprox(found[0][k], found[1][k], 1e-7) {
				t.Errorf("%+v: %s differs by %g", c, name, floats.Distance(found[0][k], found[1][k], math.Inf(1)))
			}
		}
	}
}

func outputs(w *model.Workspace) [][]float64 {
	a, product, noise := w.Space.NewVector(), w.Space.NewVector(), w.Space.NewVector()
	w.FillNormal(a, 1)
	w.Apply(product, a)
	w.DrawDataNoise(noise, 3)
	return [][]float64{w.B, product, noise, {w.DataChi2, float64(w.Freedoms[0])}}
}
