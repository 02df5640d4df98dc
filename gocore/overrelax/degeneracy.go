package overrelax

import (
	"slices"

	"almanac/gocore/model"
)

// degeneracy is a component all of whose maps have isotropic noise. Adding δ to it and taking ratio·δ from each of
// those noises changes no map, so only the spectra tell the two apart.
//
// Given the maps' totals, y = a + Σ share·n observes the component with noise of the given variance.
type degeneracy struct {
	component int
	noises    []degenerateNoise
	variance  []float64 // from l = 0
}

// degenerateNoise is one map's part in a degeneracy. Its tables run from l = 0.
type degenerateNoise struct {
	component    int
	ratio, share []float64
}

func findDegeneracies(m *model.Model) (found []degeneracy) {
	known := knownByEll(m)
	for _, field := range m.Fields {
		channels := slices.DeleteFunc(m.Channels(), func(c model.Channel) bool { return c.Signal[0] != field.Components[0] })
		if slices.ContainsFunc(channels, func(c model.Channel) bool { return len(c.Noise) == 0 }) {
			continue
		}
		for slot, component := range field.Components {
			c := degeneracy{component: component, variance: make([]float64, m.Space.Lmax+1)}
			for _, channel := range channels {
				c.noises = append(c.noises, degenerateNoise{channel.Noise[slot], make([]float64, m.Space.Lmax+1), make([]float64, m.Space.Lmax+1)})
			}
			for l := 2; l <= m.Space.Lmax; l++ {
				precision := 0.0
				for i, n := range c.noises {
					n.ratio[l] = channels[i].Gain[l] / m.Unwhiten[n.component][l]
					precision += n.ratio[l] * n.ratio[l] / known[n.component][l]
				}
				for _, n := range c.noises {
					n.share[l] = n.ratio[l] / known[n.component][l] / precision
				}
				c.variance[l] = 1 / precision
			}
			found = append(found, c)
		}
	}
	return found
}

// knownByEll is each component's whitened auto-spectrum, where that is known.
func knownByEll(m *model.Model) [][]float64 {
	known := make([][]float64, m.Space.Components)
	for c := range known {
		known[c] = make([]float64, m.Space.Lmax+1)
	}
	for _, cell := range m.Space.Cells[len(m.Space.Free):] {
		for i, c := range cell.Components {
			known[c][cell.From] = m.Given[cell.Index(i, i)]
		}
	}
	return known
}
