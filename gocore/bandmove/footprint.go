package bandmove

import (
	"slices"

	"almanac/gocore/model"
)

// Footprint is how the data see the sky. It is read-only, and may be shared.
type Footprint struct {
	mean *model.Model
	// Arrays of spectra, of which only the free cells' diagonals are used:
	depths []float64 // h, the whitened weight of a typical datum
	shares []float64 // H/h over the mean model's H
}

// Fractions returns the effective share of the sky that each component's data see, f = (tr H)²/(modes · tr H²).
func Fractions(w *model.Workspace) []float64 {
	noise, image, power := w.NewVector(), w.NewVector(), w.NewSpectra()
	w.FillNormal(noise, 0)
	w.Apply(image, noise)
	w.Power(power, w.NewScatter(), image)
	fractions, squares := make([]float64, w.Components), make([]float64, w.Components)
	for _, cell := range w.Free {
		for i, c := range cell.Components {
			trace := w.Traces[cell.Index(i, i)]
			fractions[c], squares[c] = fractions[c]+trace*trace/cell.Modes, squares[c]+power[cell.Index(i, i)]
		}
	}
	for c, square := range squares {
		if fractions[c] /= square; !(fractions[c] > 0 && fractions[c] < 1) {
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
	f := &Footprint{mean, slices.Repeat([]float64{1}, w.Values), w.NewSpectra()}
	for _, cell := range w.Free {
		for i, c := range cell.Components {
			if at := cell.Index(i, i); w.Traces[at] > 0 { // templates may take up a whole cell
				f.depths[at] = w.Traces[at] / cell.Modes / fractions[c]
				f.shares[at] = w.Traces[at] / f.depths[at] / mean.Traces[at]
			}
		}
	}
	return f, nil
}
