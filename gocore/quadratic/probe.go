package quadratic

import (
	"math"
	"slices"

	"almanac/gocore/internal/random"
)

// Dealing is a division of a band's modes into disjoint sets, or colours. Each Round has signs of its own.
type Dealing struct{ Band, Colours, Round int }

// signedMode is an entry z = ±1 of a probe, at a coefficient's place within a component.
type signedMode struct {
	l, at int
	sign  float64
}

// deal returns the modes of the colours from..to. They are dealt in order of l, so that the colours share the multipoles
// that weigh most. Within a multipole they are shuffled, since a regular order could fall into step with a mask's couplings.
// Nothing depends on the estimator's lmax, so a cut model gets the same probes.
func (e *Estimator) deal(d Dealing, from, to int) [][]signedMode {
	dealt, colours := 0, make([][]signedMode, max(to-from, 0))
	for l := e.edges[d.Band]; l < e.edges[d.Band+1]; l++ {
		stream := e.key.With(0).With(d.Round).With(l).Stream()
		rows := slices.Clone(e.Space.Rows[:2*l+1]) // one for each m from −l to l
		for i := range rows {
			left := len(rows) - i
			other := i + min(int(stream.Uniform()*float64(left)), left-1)
			rows[i], rows[other] = rows[other], rows[i]
			if sign, colour := randomSign(&stream), dealt%d.Colours; from <= colour && colour < to {
				colours[colour-from] = append(colours[colour-from], signedMode{l, rows[i].Offset + l - rows[i].First, sign})
			}
			dealt++
		}
	}
	return colours
}

func randomSign(stream *random.Stream) float64 { return math.Copysign(1, stream.Uniform()-0.5) }
