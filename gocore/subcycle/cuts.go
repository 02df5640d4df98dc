package subcycle

import (
	"math"

	"almanac/gocore/model"
)

// Cut describes one level.
type Cut struct {
	Lmax  int `json:"lmax"`
	Steps int `json:"steps"` // of each visit
}

const (
	margin, ratio   = 1.3, 0.55 // of the first cut to what it serves, and at most of each further one to the last
	highest, lowest = 0.65, 16  // of the first cut to lmax, and a further cut
	// A visit gets the work of so many whole steps, or else steps enough to see each mode so many times.
	share, sightings = 3, 2
)

// What a step costs besides the transforms' own count, in the units of Model.Work. These were fitted to profiles.
const (
	orderWork = 100 // for each order and component
	modeWork  = 0.8 // for each coefficient, and a fifth as much for each other member of its group
)

// stepWork is that of one over-relaxed step.
func stepWork(m *model.Model) float64 {
	work := m.Work() + orderWork*float64(m.Space.Components*(m.Space.Lmax+1))
	for _, group := range m.Space.Groups {
		n := float64(len(group))
		work += modeWork * float64(m.Space.Modes) * n * (1 + n/5)
	}
	for _, cells := range m.Space.Tied() {
		if n := float64(cells[0].N()); len(cells) == 1 {
			work += 60 + 5*n*n*n
		} else {
			work += float64(len(cells)) * n * n * (100 + 3*n*n)
		}
	}
	return work
}

// Price is the work of a cut model's step, over that of the whole one's.
func Price(cut, whole *model.Model) float64 { return stepWork(cut) / stepWork(whole) }

// Ladder returns the cuts that serve the ties up to the last given, which may be −1. Each is at the top of a tie. The first
// lies above those, since the sky beyond a cut pins what is just below, and each further one is about half as high.
func Ladder(m *model.Model, last int) (cuts []int) {
	if last < 0 {
		return nil
	}
	top := func(tie int) float64 { return float64(m.Space.Free[m.Space.Ties[tie].To-1].To - 1) }
	first := last
	for first+1 < len(m.Space.Ties) && top(first) < margin*top(last) {
		first++
	}
	limit := highest * float64(m.Space.Lmax)
	for tie := first; tie >= 0; tie-- {
		if top(tie) <= limit && (len(cuts) == 0 || (tie > 0 && top(tie) >= lowest)) {
			cuts, limit = append(cuts, int(top(tie))), ratio*top(tie)
		}
	}
	return cuts
}

// Steps is the length of a visit to a level, each of whose steps sees only a share of its modes.
func Steps(price, seen float64) int { return int(math.Ceil(min(share/price, sightings/seen))) }
