package model

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// estimatePseudoSpectra divides the power of b by the mean square of H. The mask's mixing and the noise stay in.
func (m *Model) estimatePseudoSpectra() {
	response := make([]float64, m.Space.Components*(m.Space.Lmax+1))
	for _, o := range m.observations {
		level := o.pixels.RootMeanSquare(o.topEigenvalue)
		for _, c := range o.Signal {
			for l, gain := range o.Gain {
				response[c*(m.Space.Lmax+1)+l] += level * gain * gain
			}
		}
	}
	m.Pseudo, m.PseudoNoise = m.Space.NewSpectra(), m.Space.NewSpectra()
	w := m.NewWorkspace(1)
	w.Power(m.Pseudo, m.Space.NewScatter(), m.B)
	copy(m.Pseudo[m.Space.FreeValues:], m.Given[m.Space.FreeValues:])
	for _, cell := range m.Space.Free {
		weight := make([]float64, cell.N())
		for i, c := range cell.Components {
			for l := cell.From; l < cell.To; l++ {
				weight[i] += float64(2*l+1) * math.Pow(response[c*(m.Space.Lmax+1)+l], 2)
			}
			m.PseudoNoise[cell.Index(i, i)] = m.Traces[cell.Index(i, i)] / weight[i]
			for j := range i + 1 {
				m.Pseudo[cell.Index(i, j)] /= math.Sqrt(weight[i] * weight[j])
			}
		}
	}
}

// PeakOf is a component's largest whitened pseudo-spectrum, which bounds its slowest time scale under a mask.
func (m *Model) PeakOf(component int) (peak float64) {
	for _, cell := range m.Space.Cells {
		if i := slices.Index(cell.Components, component); i >= 0 {
			peak = max(peak, m.Pseudo[cell.Index(i, i)])
		}
	}
	return peak
}

// sumTraces sets the trace of H over each cell's modes, from Σ_m |Y_lm|² = (2l + 1)/4π.
func (m *Model) sumTraces() {
	m.Traces = m.Space.NewSpectra()
	work, scatter, vector, removed := m.NewWorkspace(1), m.Space.NewScatter(), m.Space.NewVector(), m.Space.NewSpectra()
	for _, o := range m.observations {
		sumOfWeights := o.pixels.SumOfWeights()
		for _, cell := range m.Space.Free {
			for i, c := range cell.Components {
				for l := cell.From; l < cell.To && slices.Contains(o.Signal, c); l++ {
					m.Traces[cell.Index(i, i)] += sumOfWeights * o.Gain[l] * o.Gain[l] * float64(2*l+1) / (4 * math.Pi)
				}
			}
		}
		for _, image := range o.images {
			clear(vector)
			copy(vector[o.Signal[0]*m.Space.Modes:], image[:len(o.Signal)*m.Space.Modes])
			work.Power(removed, scatter, vector)
			floats.Sub(m.Traces, removed)
		}
	}
}
