package multilevel

import (
	"math"

	"almanac/gocore/harmonic"
	"almanac/gocore/model"
)

// Knots are this far apart, or a fraction of l if that is more.
const leastKnotGap, knotGap = 5, 0.1

// Spectrum is a smooth signal-to-noise ratio: its values at knots, between which ln S is linear in ln l.
type Spectrum []float64

// knots run from l = 2 to lmax.
func knots(lmax int) []int {
	at := []int{2}
	for l := 2; l < lmax; at = append(at, l) {
		gap := max(leastKnotGap, int(knotGap*float64(l)))
		if l += gap; l+gap/2 > lmax {
			l = lmax
		}
	}
	return at
}

// eachHat visits every multipole from l = 2 with the knots on its two sides, and their weights.
func eachHat(lmax int, visit func(l, knot int, weight float64)) {
	at := knots(lmax)
	visit(2, 0, 1)
	for k := 1; k < len(at); k++ {
		for l := at[k-1] + 1; l <= at[k]; l++ {
			along := math.Log(float64(l)/float64(at[k-1])) / math.Log(float64(at[k])/float64(at[k-1]))
			visit(l, k-1, 1-along)
			visit(l, k, along)
		}
	}
}

// ByEll runs from l = 0, and is constant up to l = 2.
func (s Spectrum) ByEll(lmax int) []float64 {
	values := make([]float64, lmax+1)
	eachHat(lmax, func(l, knot int, weight float64) { values[l] += weight * math.Log(s[knot]) })
	values[0], values[1] = values[2], values[2]
	for l, logarithm := range values {
		values[l] = math.Exp(logarithm)
	}
	return values
}

// nearKnots averages values, given from l = 0, over the modes around each knot.
func nearKnots(values []float64) []float64 {
	lmax := len(values) - 1
	sums, modes := make([]float64, len(knots(lmax))), make([]float64, len(knots(lmax)))
	eachHat(lmax, func(l, knot int, weight float64) {
		sums[knot], modes[knot] = sums[knot]+weight*density(l)*values[l], modes[knot]+weight*density(l)
	})
	for k := range sums {
		sums[k] /= modes[k]
	}
	return sums
}

// sensitivity is a model.Sensitivity with its maps' gains combined.
type sensitivity struct {
	model.Sensitivity
	gain   []float64   // from whitened units to those of a Spectrum
	shares [][]float64 // [map][l]: each map's gain over that
}

func newSensitivity(m *model.Model, component int) sensitivity {
	s := sensitivity{Sensitivity: m.Sensitivity(component)}
	s.gain = make([]float64, s.Lmax+1)
	for l := range s.gain {
		for _, own := range s.Gains {
			s.gain[l] = math.Hypot(s.gain[l], own[max(l, 2)])
		}
	}
	for _, own := range s.Gains {
		share := make([]float64, s.Lmax+1)
		for l := range share {
			share[l] = own[max(l, 2)] / s.gain[l]
		}
		s.shares = append(s.shares, share)
	}
	return s
}

// eachAuto visits one component's place in an array of spectra, for each of its cells.
func eachAuto(m *model.Model, component int, visit func(cell *harmonic.Cell, at int)) {
	for k := range m.Space.Cells {
		for i, c := range m.Space.Cells[k].Components {
			if c == component {
				visit(&m.Space.Cells[k], m.Space.Cells[k].Index(i, i))
			}
		}
	}
}

// spread returns the signal-to-noise from l = 0 that an array of spectra gives a component. It is constant up to l = 2.
func (s *sensitivity) spread(spectra []float64, m *model.Model, component int) []float64 {
	values := make([]float64, s.Lmax+1)
	eachAuto(m, component, func(cell *harmonic.Cell, at int) {
		for l := cell.From; l < min(cell.To, s.Lmax+1); l++ {
			values[l] = spectra[at] * s.gain[l] * s.gain[l]
		}
	})
	values[0], values[1] = values[2], values[2]
	return values
}

// banded is a smooth spectrum as the model can have it: with the shape that it gives to each band.
func (s *sensitivity) banded(m *model.Model, component int, smooth Spectrum) []float64 {
	spectra := m.Space.NewSpectra()
	s.put(spectra, m, component, smooth)
	return s.spread(spectra, m, component)
}

// put writes a component's auto-spectrum into an array of spectra, where that is free.
func (s *sensitivity) put(spectra []float64, m *model.Model, component int, smooth Spectrum) {
	values := smooth.ByEll(s.Lmax)
	eachAuto(m, component, func(cell *harmonic.Cell, at int) {
		if spectra[at] = m.Given[at]; cell.Known {
			return
		}
		signal, response := 0.0, 0.0
		for l := cell.From; l < cell.To; l++ {
			signal, response = signal+density(l)*values[l], response+density(l)*s.gain[l]*s.gain[l]
		}
		spectra[at] = signal / response
	})
}
