package model

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/harmonic"
	"almanac/gocore/internal/kernel"
	"almanac/gocore/internal/small"
)

// estimatePseudoSpectra divides the power of b by the mean square of H. The mask's mixing and the noise stay in.
func (w *Workspace) estimatePseudoSpectra() {
	m, scatter := w.Model, w.Space.NewScatter()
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
	w.Power(m.Pseudo, scatter, m.B)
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
	m.findPeak(scatter, response)
}

// findPeak takes the power of b at each l, since a wide band would hide a steep spectrum's.
func (m *Model) findPeak(scatter *harmonic.Scatter, response []float64) {
	for _, cell := range m.Space.Free {
		power := small.New(cell.N())
		for i, c := range cell.Components {
			own := response[c*(m.Space.Lmax+1):]
			deepest := slices.Max(own[cell.From:cell.To]) // the whitening is that of this multipole
			for l := cell.From; l < cell.To; l++ {
				if own[l] > 0 { // a beam's square may underflow
					m.Peak = max(m.Peak, scatter.At(power, &cell, l).At(i, i)/float64(2*l+1)/own[l]/deepest)
				}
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
func (w *Workspace) sumTraces() {
	m := w.Model
	m.Traces = m.Space.NewSpectra()
	var vector []float64
	scatter, removed := m.Space.NewScatter(), m.Space.NewSpectra()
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
			vector = kernel.Grown(vector, m.Space.Size())
			w.Clear(vector)
			copy(vector[o.Signal[0]*m.Space.Modes:], image[:len(o.Signal)*m.Space.Modes])
			w.Power(removed, scatter, vector)
			floats.Sub(m.Traces, removed)
		}
	}
}
