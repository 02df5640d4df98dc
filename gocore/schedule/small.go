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
	// A footprint is small if an over-relaxed step sees less than this share of the modes. A wide one is treated alike
	// if its slowest band is as slow.
	smallShare = 0.1
	// Such steps alone then take about this over that share, in applications of H, for an effective sample.
	plainCost = 2.6
	// The band move and the sub-cycles need spectra that can be factorised. Below this q, too many are singular to rounding.
	leastQ = -0.75
	// Sub-cycles serve the bands whose signal-to-noise is over this.
	strongSignal = 5
	// Where every band's is over this, neither move helps.
	deepSignal = 50
	// Steps from one visit to the sub-cycles to the next.
	cycleEvery = 4
	// Bands that are too narrow for the band move get several steps in place of one, until they see this share together.
	repeatedShare = 0.15
	mostRepeats   = 7
)

// seenShare is tr H over the number of modes, in the free cells.
func seenShare(m *model.Model) float64 {
	trace, modes := 0.0, 0.0
	for _, cell := range m.Space.Free {
		for i := range cell.N() {
			trace += m.Traces[cell.Index(i, i)]
			modes += cell.Modes
		}
	}
	return trace / modes
}

// signalOf is roughly the signal-to-noise of one member of some tied cells. Its pseudo-spectrum times the depth
// tr H/(ν f) is 1 + S/N.
func signalOf(m *model.Model, cells []harmonic.Cell, member int, fractions []float64) float64 {
	sum := 0.0
	for _, cell := range cells {
		at := cell.Index(member, member)
		sum += m.Pseudo[at]*m.Traces[at]/fractions[cell.Components[member]] - cell.Modes
	}
	return sum / harmonic.ModesOf(cells)
}

// signalToNoise is its sum over the members.
func signalToNoise(m *model.Model, cells []harmonic.Cell, fractions []float64) (sum float64) {
	for member := range cells[0].N() {
		sum += signalOf(m, cells, member, fractions)
	}
	return sum
}

// signalsByBand returns that of each band's strongest group.
func signalsByBand(m *model.Model, fractions []float64) []float64 {
	signals := make([]float64, len(m.Space.Ties))
	for number, cells := range m.Space.Tied() { // group by group
		band := number % len(signals)
		signals[band] = max(signals[band], signalToNoise(m, cells, fractions))
	}
	return signals
}

// isWide reports whether some tied cells are wider than the footprint's couplings, which span about 1/√f multipoles.
func isWide(cells []harmonic.Cell, fractions []float64) bool {
	return float64(cells[len(cells)-1].To-cells[0].From)*math.Sqrt(slices.Min(fractions)) >= 1
}

// resolvesBands reports whether most modes lie in such bands.
func resolvesBands(ties [][]harmonic.Cell, fractions []float64) bool {
	inWide, inNarrow := 0.0, 0.0
	for _, cells := range ties {
		if isWide(cells, fractions) {
			inWide += harmonic.ModesOf(cells)
		} else {
			inNarrow += harmonic.ModesOf(cells)
		}
	}
	return inWide > inNarrow
}

// shownTies leaves out the hidden bands, for which no user waits.
func shownTies(m *model.Model) [][]harmonic.Cell {
	return slices.DeleteFunc(m.Space.Tied(), func(cells []harmonic.Cell) bool {
		return cells[0].From < m.Shown[0] || cells[0].From > m.Shown[1]
	})
}

// slowestShare is the least that a step sees of a wide, shown band in which noise dominates.
//
// A step moves such a band by the error that a full sky of the deepest data would give. In variance, that is tr H²/ν of
// its own. And it lies against zero, where reflections gain nothing on a random walk.
func slowestShare(m *model.Model, squares, fractions []float64) float64 {
	least := 1.0
	for _, cells := range shownTies(m) {
		for i := 0; i < cells[0].N() && isWide(cells, fractions); i++ {
			square := 0.0
			for _, cell := range cells {
				square += squares[cell.Index(i, i)]
			}
			if signalOf(m, cells, i, fractions) < 1 {
				least = min(least, square/harmonic.ModesOf(cells))
			}
		}
	}
	return least
}

// lastStrongBand is the highest that needs sub-cycles, or −1. One of many parts may be far stronger at its lowest multipoles.
func lastStrongBand(m *model.Model, signals []float64) int {
	for band := len(signals) - 1; band >= 0; band-- {
		if signals[band] >= strongSignal || m.Space.Ties[band].Len() > 2 {
			return band
		}
	}
	return -1
}

// repeatsFor is odd, since the chain is antithetic.
func repeatsFor(seen float64) int {
	repeats := int(min(repeatedShare/seen, mostRepeats))
	if repeats%2 == 0 {
		repeats++
	}
	return repeats
}

// planSmall chooses the moves for a small footprint. A sky that has the multilevel move is too deep for them.
func (t *Tuning) planSmall(w *model.Workspace) error {
	if t.Every > 0 {
		return nil
	}
	seen, squares := seenShare(w.Model), bandmove.TracesOfSquare(w)
	fractions := bandmove.Fractions(w, squares)
	signals, slowest := signalsByBand(w.Model, fractions), slowestShare(w.Model, squares, fractions)
	movesBands := w.Q >= leastQ && resolvesBands(w.Space.Tied(), fractions)
	small, slow := seen <= smallShare, movesBands && slowest <= smallShare && resolvesBands(shownTies(w.Model), fractions)
	if (!small && !slow) || slices.Min(signals) > deepSignal {
		return nil
	}
	t.Fractions, t.SlowestCost = fractions, plainCost/max(slowest, plainCost/bandmove.MostCost)
	if !movesBands {
		t.Repeats = repeatsFor(seen)
		return nil
	}
	for _, lmax := range subcycle.Ladder(w.Model, lastStrongBand(w.Model, signals)) {
		level, err := w.Cut(lmax, w.Team())
		if err != nil {
			return err
		}
		steps := subcycle.Steps(subcycle.Price(level, w.Model), seen)
		t.Cuts = append(t.Cuts, subcycle.Cut{Lmax: lmax, Steps: steps})
		t.levels = append(t.levels, level)
	}
	return nil
}

// prepareSmall makes the tables that a stored tuning lacks.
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
