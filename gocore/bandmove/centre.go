package bandmove

import (
	"gonum.org/v1/gonum/floats"

	"almanac/gocore/model"
	"almanac/gocore/state"
)

// The first steps of warm-up fit the map to the data, without this move.
const settling = 10

// centre learns C₀ as the mean of the recent spectra. It is first set once the chain has settled, and renewed at an
// eighth, a quarter and half of warm-up.
type centre struct {
	tune    int
	spectra []float64 // C₀, as an array of spectra; zeros until there is one

	sum      []float64 // of the spectra since it was set
	count    int       // of those
	lastStep int       // of the last of them
}

func newCentre(w *model.Workspace, tune int) centre {
	return centre{tune: tune, spectra: w.Space.NewSpectra(), sum: w.Space.NewSpectra()}
}

func (c *centre) addTo(s state.State) {
	s.Add("band_centre", state.Vector(c.spectra))
	s.Add("band_recent", state.Vector(c.sum), state.Number(&c.count), state.Number(&c.lastStep))
}

func (c *centre) exists() bool { return c.spectra[0] > 0 }

// isDue reports whether C₀ is to be renewed at a step that follows the last.
func (c *centre) isDue(step int) bool {
	if step < min(settling, c.tune) {
		return false
	}
	for _, renewal := range []int{c.tune / 8, c.tune / 4, c.tune / 2} {
		if c.lastStep < renewal && renewal <= step {
			return true
		}
	}
	return !c.exists()
}

// learn takes in the spectra at a step, and reports whether it renewed C₀.
func (c *centre) learn(w *model.Workspace, spectra []float64, step int) bool {
	final := c.lastStep >= c.tune/2
	repeated := c.lastStep == step // it was given up during the solve for τ
	if c.exists() && (final || repeated) {
		return false
	}
	due := c.isDue(step)
	floats.Add(c.sum, spectra)
	c.count++
	c.lastStep = step
	if !due {
		return false
	}
	mean := floats.ScaleTo(w.Space.NewSpectra(), 1/float64(c.count), c.sum)
	clear(c.sum)
	c.count = 0
	if !w.Factorable(mean) { // any C₀ is exact, so the last one will do
		return false
	}
	copy(c.spectra, mean)
	return true
}
