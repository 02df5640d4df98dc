package chain

import (
	"almanac/gocore/harmonic"
	"almanac/gocore/internal/kernel"
	"almanac/gocore/model"
	"almanac/gocore/state"
)

// hanson keeps, for some runs of dimensions, the sums behind Hanson's (2001) statistic
// Σ (y − ȳ)³ ∂ψ/∂y / 3 Σ (y − ȳ)², which is 1 for a converged chain.
// They are taken about the first draw, since ȳ is not known until the end.
type hanson struct {
	count int
	sums  []float64 // hansonSums for each dimension
	runs  []run
}

// run is some dimensions, and the place of the first among those that are kept.
type run struct{ from, to, place int }

// newHanson keeps every dimension if the stride is 1, and otherwise one of the map's strips in so many.
func newHanson(w *model.Workspace, dimension, stride int) hanson {
	h, kept := hanson{}, 0
	keep := func(from, to int) { h.runs, kept = append(h.runs, run{from, to, kept}), kept+to-from }
	for from := 0; stride == 1 && from < dimension; from += harmonic.RangeLen {
		keep(from, min(from+harmonic.RangeLen, dimension))
	}
	for c, strips := 0, w.Space.Strips(); stride > 1 && c < w.Space.Components; c++ {
		for i := 0; i < len(strips); i += stride {
			keep(w.Space.Span(c, strips[i]))
		}
	}
	h.sums = kernel.NewBuffer(hansonSums * kept)
	return h
}

const (
	origin = iota
	sumD
	sumD2
	sumG
	sumDG
	sumD2G
	sumD3G
	hansonSums
)

func (h *hanson) addTo(s state.State) {
	s.Add("hanson_count", state.Number(&h.count))
	s.Add("hanson_sums", state.Vector(h.sums))
}

func (h *hanson) add(w *model.Workspace, y, gradient []float64) {
	first := h.count == 0
	h.count++
	w.Team().Run(len(h.runs), func(_, number int) {
		r := h.runs[number]
		for i := r.from; i < r.to; i++ {
			s := (*[hansonSums]float64)(h.sums[(r.place+i-r.from)*hansonSums:])
			if first {
				s[origin] = y[i]
			}
			d, g := y[i]-s[origin], gradient[i]
			s[sumD], s[sumD2] = s[sumD]+d, s[sumD2]+d*d
			s[sumG], s[sumDG], s[sumD2G], s[sumD3G] = s[sumG]+g, s[sumDG]+d*g, s[sumD2G]+d*d*g, s[sumD3G]+d*d*d*g
		}
	})
}

// statistic is NaN for a dimension that has not moved.
func (h *hanson) statistic() []float64 {
	out := make([]float64, len(h.sums)/hansonSums)
	for i := range out {
		s := h.sums[i*hansonSums:]
		mean := s[sumD] / float64(h.count)
		out[i] = (s[sumD3G] - mean*(3*s[sumD2G]-mean*(3*s[sumDG]-mean*s[sumG]))) / (3 * (s[sumD2] - mean*s[sumD]))
	}
	return out
}
