package schedule

import (
	"math"
	"slices"

	"almanac/gocore/bandmove"
	"almanac/gocore/harmonic"
	"almanac/gocore/model"
	"almanac/gocore/subcycle"
)

const (
	// A footprint is small if an over-relaxed step sees less than this share of the modes. Such steps alone then take about
	// plainCost over that share, in applications of H, for an effective sample.
	smallShare, plainCost = 0.1, 2.6
	// The band move and the sub-cycles need spectra that can be factorised. Below this q, too many are singular to rounding.
	leastQ = -0.75
	// Sub-cycles serve the bands whose signal-to-noise is over the first. Where all are over the second, neither move helps.
	strong, deepest = 5, 50
	cycleEvery      = 4 // steps
	// Bands that are too narrow for the band move get several steps in place of one, until they see this share together.
	repeatedShare, mostRepeats = 0.15, 7
)

// seenShare is the mean of H over the free cells.
func seenShare(m *model.Model) float64 {
	seen, modes := 0.0, 0.0
	for _, cell := range m.Free {
		for i := range cell.N() {
			seen, modes = seen+m.Traces[cell.Index(i, i)], modes+cell.Modes
		}
	}
	return seen / modes
}

// signals returns each tie's rough signal-to-noise, summed over the components of its strongest group.
func signals(m *model.Model, fractions []float64) []float64 {
	found := make([]float64, len(m.Ties))
	for number, cells := range m.Tied() {
		sum := 0.0
		for _, cell := range cells {
			for i, c := range cell.Components {
				sum += m.Pseudo[cell.Index(i, i)]*m.Traces[cell.Index(i, i)]/fractions[c] - cell.Modes
			}
		}
		found[number%len(found)] = max(found[number%len(found)], sum/harmonic.ModesOf(cells))
	}
	return found
}

// resolved reports whether most modes lie in bands that are wider than the footprint's couplings, which are about 1/√f wide.
func resolved(m *model.Model, fractions []float64) bool {
	root, balance := math.Sqrt(slices.Min(fractions)), 0.0
	for _, tie := range m.Ties {
		cells := m.Free[tie.From:tie.To]
		balance += math.Copysign(harmonic.ModesOf(cells), root*float64(cells[len(cells)-1].To-cells[0].From)-1)
	}
	return balance > 0
}

// planSmall chooses the moves for a small footprint. A sky that has the multilevel move is too deep for them.
func (t *Tuning) planSmall(w *model.Workspace) error {
	seen := seenShare(w.Model)
	if t.Every > 0 || seen > smallShare {
		return nil
	}
	fractions := bandmove.Fractions(w)
	signal := signals(w.Model, fractions)
	if slices.Min(signal) > deepest {
		return nil
	}
	t.Fractions = fractions
	if w.Q < leastQ || !resolved(w.Model, fractions) {
		t.Repeats = int(min(repeatedShare/seen, mostRepeats)) | 1 // odd, since the chain is antithetic
		return nil
	}
	last := len(signal) - 1
	for last >= 0 && signal[last] < strong && w.Ties[last].Len() <= 2 { // a tie's lowest multipoles may be far stronger
		last--
	}
	for _, lmax := range subcycle.Ladder(w.Model, last) {
		level, err := w.Cut(lmax, w.Team())
		if err != nil {
			return err
		}
		t.Cuts = append(t.Cuts, subcycle.Cut{Lmax: lmax, Steps: subcycle.Steps(subcycle.Price(level, w.Model), seen)})
		t.levels = append(t.levels, level)
	}
	return nil
}

func (t *Tuning) prepareSmall(w *model.Workspace) (err error) {
	for _, cut := range t.Cuts[len(t.levels):] {
		level, err := w.Cut(cut.Lmax, w.Team())
		if err != nil {
			return err
		}
		t.levels = append(t.levels, level)
	}
	if t.Fractions != nil && t.footprint == nil {
		t.footprint, err = bandmove.NewFootprint(w, t.Fractions)
	}
	return err
}
