package multilevel

import (
	"slices"

	"almanac/gocore/model"
)

// The times of a trajectory's kicks and drifts, in turn, for frequencies up to 1. With equal steps the energy error
// would grow with the number of modes. These ease in and out, and were fitted by least squares so that no mode's
// energy changes by more than 2e-4 of itself, or by 1.3e-5 for the longer ramp.
var (
	shortRamp = mirrored(0.284740418, 0.775975351, 1.114360542, 1.321682275, 1.441315739, 1.502342360, 1.521453888)
	longRamp  = mirrored(0.225887937, 0.637824733, 0.959327075, 1.186956580, 1.340157388, 1.439877923, 1.501712348,
		1.535340765, 1.546034448)
)

// With more modes than this, the short ramp would lose over a sixth of its proposals.
const mostShortModes = 4e6

func mirrored(toMiddle ...float64) []float64 {
	back := slices.Clone(toMiddle[:len(toMiddle)-1])
	slices.Reverse(back)
	return append(toMiddle, back...)
}

func rampFor(m *model.Model) []float64 {
	if m.Space.Size() > mostShortModes {
		return longRamp
	}
	return shortRamp
}

// MoveCost is in applications of H: one for each drift, the levels for each kick, and half of them for the velocity.
func MoveCost(m *model.Model, ladder *Ladder) float64 {
	drifts := float64(len(rampFor(m)) / 2)
	return drifts + (drifts+1.5)*ladder.Share
}
