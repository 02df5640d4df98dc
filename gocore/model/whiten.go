package model

import (
	"fmt"
	"math"
	"slices"

	"almanac/gocore/harmonic"
	"almanac/gocore/internal/kernel"
)

// D exceeds the estimated top eigenvalue of H by this factor.
const margin = 1.05

// A spectrum that is known to be zero gets this fraction of the noise power, so that it can be inverted.
const leastKnown = 1e-12

// bounds returns D_l·shape_l for each component, with D_l = margin·Σ λ B_l² over a field's maps.
//
// A map with isotropic noise n sees (Ba + n)² ≤ (1 + r) B²a² + (1 + 1/r) n², for any r. A small r spares the
// signal where that noise is weak.
func (m *Model) bounds(spec *Spec, relief []float64) [][]float64 {
	bound := make([][]float64, m.Space.Components)
	for c := range bound {
		bound[c] = make([]float64, m.Space.Lmax+1)
	}
	for i, o := range m.observations {
		observed := &spec.Maps[i]
		shape := spec.Fields[observed.Field].Shape
		for l, beam := range observed.Transfer {
			top, share := o.topEigenvalue/(relief[l]*relief[l]), 0.0
			for _, noise := range observed.Noise {
				share = max(share, min(1, math.Sqrt(top*noise[l]+leastKnown)))
			}
			for _, c := range o.Signal {
				bound[c][l] += margin * top * beam * beam * shape[l] * (1 + share)
			}
			for _, c := range o.Noise {
				bound[c][l] = margin * top * (1 + 1/share) * shape[l]
			}
		}
	}
	return bound
}

// whiten raises D within each band until shape_l·D_l is constant, and puts the known spectra and the prior's
// floor into those units.
func (m *Model) whiten(spec *Spec, relief []float64) error {
	bound, noise := m.bounds(spec, relief), map[int][]float64{}
	for range m.Space.Components {
		m.Unwhiten = append(m.Unwhiten, make([]float64, m.Space.Lmax+1))
	}
	shapes := make([][]float64, m.Space.Components) // a map's noise takes its field's
	for i, o := range m.observations {
		for _, c := range slices.Concat(o.Signal, o.Noise) {
			shapes[c] = spec.Fields[spec.Maps[i].Field].Shape
		}
		for slot, c := range o.Noise {
			noise[c] = spec.Maps[i].Noise[slot]
		}
	}
	m.Given, m.Units = m.Space.NewSpectra(), m.Space.NewSpectra()
	if spec.Floor != nil {
		m.Floor = m.Space.NewSpectra()
	}
	for _, cell := range m.Space.Cells {
		var roots []float64
		for i, c := range cell.Components {
			level, at := slices.Max(bound[c][cell.From:cell.To]), cell.Index(i, i)
			if !(level > 1e-250 && level < 1e250) {
				return fmt.Errorf("at l = %d the beam squared over the noise power is %g; lower lmax or rescale the maps", cell.From, level)
			}
			switch {
			case cell.Known && noise[c] != nil:
				m.Given[at] = max(noise[c][cell.From]*level/shapes[c][cell.From], leastKnown)
			case cell.Known:
				m.Given[at] = leastKnown
			case m.Floor != nil && m.Space.TieOf(&cell).Len() > 1:
				m.Floor[at] = level * spec.Floor[c][cell.Band]
			case m.Floor != nil: // the Wishart sweep needs it to be 1 or more
				level = max(level, 1/spec.Floor[c][cell.Band])
				m.Floor[at] = max(level*spec.Floor[c][cell.Band], 1)
			}
			roots = append(roots, math.Sqrt(level))
			for l := cell.From; l < cell.To; l++ {
				m.Unwhiten[c][l] = math.Sqrt(shapes[c][l] / level)
			}
			for j := range i + 1 {
				m.Units[cell.Index(i, j)] = 1 / (roots[i] * roots[j])
			}
		}
	}
	return nil
}

// Scales fills in the factor on each component from one cell's whitened units to those of a cell that is tied to it.
func (m *Model) Scales(dst []float64, from, to *harmonic.Cell) []float64 {
	for i := range dst {
		dst[i] = math.Sqrt(m.Units[from.Index(i, i)] / m.Units[to.Index(i, i)])
	}
	return dst
}

// ToDataUnits sets dst to the coefficients a with their whitening undone.
func (w *Workspace) ToDataUnits(dst, a []float64) {
	w.EachChunk(func(_ int, rows []harmonic.Row, _ []float64) {
		for c, factors := range w.Unwhiten {
			for _, r := range rows {
				kernel.Mul(w.Space.Of(dst, c, r), w.Space.Of(a, c, r), factors[r.First:])
			}
		}
	})
}
