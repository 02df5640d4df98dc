package bandmove

import (
	"slices"

	"almanac/gocore/model"
)

// Footprint is how the data see the sky. It is read-only, and may be shared.
type Footprint struct {
	mean *model.Model // its H is H̄
	// Arrays of spectra, of which only the free cells' diagonals are used:
	depths []float64 // h = tr H/(ν f), the whitened weight of a typical datum
	shares []float64 // S = tr H/(h tr H̄)
}

// TracesOfSquare estimates tr H² over each cell, as an array of spectra. One random vector ξ gives it, as |Hξ|².
func TracesOfSquare(w *model.Workspace) []float64 {
	noise, image, power := w.NewVector(), w.NewVector(), w.Space.NewSpectra()
	w.FillNormal(noise, 0)
	w.Apply(image, noise)
	w.Power(power, w.Space.NewScatter(), image)
	return power
}

// Fractions returns the effective share of the sky that each component's data see, f = Σ (tr H)²/ν over tr H², where
// the sum is over its cells.
func Fractions(w *model.Workspace, squares []float64) []float64 {
	space := w.Space
	squaredTraces, tracesOfSquare := make([]float64, space.Components), make([]float64, space.Components)
	for _, cell := range space.Free {
		for i, c := range cell.Components {
			trace := w.Traces[cell.Index(i, i)]
			squaredTraces[c] += trace * trace / cell.Modes
			tracesOfSquare[c] += squares[cell.Index(i, i)]
		}
	}
	fractions := make([]float64, space.Components)
	for c := range fractions {
		fractions[c] = squaredTraces[c] / tracesOfSquare[c]
		if !(fractions[c] > 0 && fractions[c] < 1) {
			fractions[c] = 1
		}
	}
	return fractions
}

// NewFootprint takes what Fractions gave.
func NewFootprint(w *model.Workspace, fractions []float64) (*Footprint, error) {
	mean, err := w.Mean(w.Team())
	if err != nil {
		return nil, err
	}
	f := &Footprint{mean: mean, depths: slices.Repeat([]float64{1}, w.Space.Values), shares: w.Space.NewSpectra()}
	for _, cell := range w.Space.Free {
		for i, c := range cell.Components {
			at := cell.Index(i, i)
			if w.Traces[at] > 0 { // templates may take up a whole cell
				f.depths[at] = w.Traces[at] / cell.Modes / fractions[c]
				f.shares[at] = w.Traces[at] / f.depths[at] / mean.Traces[at]
			}
		}
	}
	return f, nil
}
