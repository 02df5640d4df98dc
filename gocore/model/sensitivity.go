package model

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// Channel is how one map sees the components.
type Channel struct {
	Signal, Noise []int     // its field's and its isotropic noise's; each run is consecutive
	Gain          []float64 // the whitened beam, from l = 0
}

// Channels has one for each map.
func (m *Model) Channels() (channels []Channel) {
	for _, o := range m.observations {
		channels = append(channels, o.Channel)
	}
	return channels
}

// Sensitivity is how the maps see one component.
type Sensitivity struct {
	Spin  int
	Lmax  int         // above this the component has no power
	Gains [][]float64 // [map][l]: the root of H's diagonal, if the map's mean weight covered the whole sky
	Group []int       // the components that it may be correlated with, itself among them
	Noise bool        // it is a map's isotropic noise
}

// Sensitivity describes a component.
func (m *Model) Sensitivity(component int) Sensitivity {
	s := Sensitivity{Lmax: m.Space.Free[m.Space.Bands-1].To - 1}
	s.Group = m.Space.Groups[slices.IndexFunc(m.Space.Groups, func(g []int) bool { return slices.Contains(g, component) })]
	for _, o := range m.observations {
		for _, t := range o.terms {
			if t.Component != component {
				continue
			}
			seen, of := o.pixels.Seen()
			level := o.pixels.SumOfWeights() / (4 * math.Pi) * float64(of) / float64(seen)
			s.Spin, s.Gains = o.plan.Spin, append(s.Gains, floats.ScaleTo(slices.Clone(t.Gain), math.Sqrt(level), t.Gain))
			if s.Noise = slices.Contains(o.Noise, component); s.Noise {
				s.Lmax = m.Space.Lmax
			}
		}
	}
	return s
}

// Work is the cost of one application of H, in the units of sht.Weights.Work.
func (m *Model) Work() (work float64) {
	for _, o := range m.observations {
		work += o.weights.Work()
	}
	return work
}

// WithoutDipoles returns a model that is blind to the monopole and dipole of each scalar map that sees one of the
// components, for applying H alone. It also returns the columns of U in H = H′ + U Uᵀ; there are none for a map whose
// templates span those four already, or for a map of points.
func (w *Workspace) WithoutDipoles(components []int) (blind *Model, columns [][]float64) {
	blind = new(Model)
	*blind = *w.Model
	blind.observations = slices.Clone(w.observations)
	for i, original := range w.observations {
		if original.plan.Spin != 0 || original.blind || !original.sees(components) {
			continue
		}
		o := original.source.withoutDipole(w, original)
		if o == nil {
			continue
		}
		blind.observations[i] = o
		for _, image := range o.images[len(original.images):] {
			column := w.Space.NewVector()
			o.eachRun(w.Space.Modes, func(first, packedFirst, size int) { copy(column[first:], image[packedFirst:][:size]) })
			columns = append(columns, column)
		}
	}
	return blind, columns
}
