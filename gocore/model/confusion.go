package model

import "slices"

// Confusion is a component all of whose maps have isotropic noise. Adding δ to it and taking Ratio·δ from each of
// those noises changes no map, so only the spectra tell the two apart.
//
// Given the maps' totals, y = a + Σ Share·n observes the component with noise of variance Variance.
type Confusion struct {
	Component int
	Noises    []ConfusedNoise
	Variance  []float64 // from l = 0
}

// ConfusedNoise is one map's part in a Confusion. Its tables run from l = 0.
type ConfusedNoise struct {
	Component    int
	Ratio, Share []float64
}

func (m *Model) findConfusions() {
	known := m.knownByEll()
	for _, first := range m.observations {
		channels := slices.DeleteFunc(slices.Clone(m.observations), func(o *observation) bool { return o.signal[0] != first.signal[0] })
		if first.adds || slices.ContainsFunc(channels, func(o *observation) bool { return len(o.noise) == 0 }) {
			continue
		}
		for slot, component := range first.signal {
			c := Confusion{Component: component, Variance: make([]float64, m.Lmax+1)}
			for _, o := range channels {
				c.Noises = append(c.Noises, ConfusedNoise{o.noise[slot], make([]float64, m.Lmax+1), make([]float64, m.Lmax+1)})
			}
			for l := 2; l <= m.Lmax; l++ {
				precision := 0.0
				for i, n := range c.Noises {
					n.Ratio[l] = channels[i].gain[l] / m.Unwhiten[n.Component][l]
					precision += n.Ratio[l] * n.Ratio[l] / known[n.Component][l]
				}
				for _, n := range c.Noises {
					n.Share[l] = n.Ratio[l] / known[n.Component][l] / precision
				}
				c.Variance[l] = 1 / precision
			}
			m.Confusions = append(m.Confusions, c)
		}
	}
}

// knownByEll is each component's whitened auto-spectrum, where that is known.
func (m *Model) knownByEll() [][]float64 {
	known := make([][]float64, m.Components)
	for c := range known {
		known[c] = make([]float64, m.Lmax+1)
	}
	for _, cell := range m.Cells[len(m.Free):] {
		for i, c := range cell.Components {
			known[c][cell.From] = m.Given[cell.Index(i, i)]
		}
	}
	return known
}
