package quadratic

import (
	"math"
	"slices"

	"almanac/gocore/internal/random"
)

// bandProbe is one of the disjoint sets, or colours, into which a band's modes are dealt.
type bandProbe struct{ band, colour, colours int }

func (p bandProbe) isLastOfBand() bool { return p.colour == p.colours-1 }

// signedMode is an entry z = ±1 of a probe, at a coefficient's place within a component.
type signedMode struct {
	l, at int
	sign  float64
}

// modes deals them out in order of l, so that the colours share the multipoles that weigh most.
// Within a multipole they are shuffled, since a regular order could fall into step with a mask's couplings.
func (e *Estimator) modes(p bandProbe) (modes []signedMode) {
	dealt := 0
	for l := e.edges[p.band]; l < e.edges[p.band+1]; l++ {
		stream := e.key.With(0).With(l).Stream()
		rows := slices.Clone(e.Rows[:2*l+1]) // one for each m from −l to l
		for i := range rows {
			left := len(rows) - i
			other := i + min(int(stream.Uniform()*float64(left)), left-1)
			rows[i], rows[other] = rows[other], rows[i]
			if sign := randomSign(&stream); dealt%p.colours == p.colour {
				modes = append(modes, signedMode{l, rows[i].Offset + l - rows[i].First, sign})
			}
			dealt++
		}
	}
	return modes
}

func randomSign(stream *random.Stream) float64 { return math.Copysign(1, stream.Uniform()-0.5) }
