package overrelax

import (
	"math"

	"almanac/gocore/harmonic"
	"almanac/gocore/model"
)

const (
	// Warm-up starts with a friction of this over the step count, to shed the starting point's excess energy.
	earlyFriction = 5
	// Weight of each step in the running mean of ln(1 + C_ii).
	memoryRate = 0.02
	// The chance that a band's entry is drawn afresh, not reflected. Where signal dominates, little else changes
	// its distance from the peak; where noise does, reflections carry it across the posterior.
	freshWhenClean, freshWhenNoisy = 0.4, 0.1
)

// friction sets how fast the chain forgets, from ω = (1 + C_ii)^(−1/2): modes under a mask oscillate with a
// period of about π/ω steps. Where no mode is that slow, as on a full sky, the friction is the slowest one's
// frequency. Any values leave the posterior exact. They are frozen after warm-up.
type friction struct {
	tune              int
	least             []float64   // for each component
	logTotal          []float64   // as an array of spectra; only the diagonals are used
	omega, damping    [][]float64 // [component][a cell's first l]: ω, and 1 − α
	gamma, gammaNoise [][]float64 // [component][l]: Γ and sqrt(Γ(2 − Γ))
}

func newFriction(m *model.Model, options Options) friction {
	table := func() (rows [][]float64) {
		for range m.Space.Components {
			rows = append(rows, make([]float64, m.Space.Lmax+1))
		}
		return rows
	}
	least := make([]float64, m.Space.Components)
	copy(least, options.Least)
	return friction{options.Tune, least, m.Space.NewSpectra(), table(), table(), table(), table()}
}

// learn takes in the spectra that enter a step, if that is still in warm-up.
func (f *friction) learn(cells []harmonic.Cell, spectra []float64, step int) {
	if step > f.tune {
		return
	}
	rate := max(memoryRate, 2/float64(step+2))
	for k := range cells {
		for i := range cells[k].N() {
			at := cells[k].Index(i, i)
			f.logTotal[at] += rate * (math.Log1p(spectra[at]) - f.logTotal[at])
		}
	}
	f.setFor(cells, step)
}

func (f *friction) setFor(cells []harmonic.Cell, step int) {
	for k := range cells {
		cell := &cells[k]
		for i, c := range cell.Components {
			omega := math.Exp(-f.logTotal[cell.Index(i, i)] / 2)
			gamma := max(omega, f.least[c]) // mixes best, though warm-up gains from more
			if step < f.tune {
				omega = max(omega, min(1, earlyFriction/float64(step+1)))
				gamma = min(1, kickEvery*max(omega, gamma))
			}
			f.omega[c][cell.From], f.damping[c][cell.From] = omega, max(omega, f.least[c])
			for l := cell.From; l < cell.To; l++ {
				f.gamma[c][l], f.gammaNoise[c][l] = gamma, math.Sqrt(gamma*(2-gamma))
			}
		}
	}
}

// freshChances fills in one for each of a cell's components.
func (f *friction) freshChances(dst []float64, cell *harmonic.Cell, step int) []float64 {
	for i, c := range cell.Components {
		if dst[i] = freshWhenClean; step >= f.tune/2 {
			dst[i] += (freshWhenNoisy - freshWhenClean) * f.omega[c][cell.From]
		}
	}
	return dst
}
