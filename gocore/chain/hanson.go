package chain

import "almanac/gocore/model"

// hanson keeps, for every dimension, the sums behind Hanson's (2001) statistic
// Σ (y − ȳ)³ ∂ψ/∂y / 3 Σ (y − ȳ)², which is 1 for a converged chain.
// They are taken about the first draw, since ȳ is not known until the end.
type hanson struct {
	count []float64 // one value, in a slice as the counters are
	sums  []float64 // hansonSums for each dimension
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

func (h *hanson) add(w *model.Workspace, y, gradient []float64) {
	first := h.count[0] == 0
	h.count[0]++
	w.EachRange(len(y), func(from, to int) {
		for i := from; i < to; i++ {
			s := (*[hansonSums]float64)(h.sums[i*hansonSums:])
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
		mean := s[sumD] / h.count[0]
		out[i] = (s[sumD3G] - mean*(3*s[sumD2G]-mean*(3*s[sumDG]-mean*s[sumG]))) / (3 * (s[sumD2] - mean*s[sumD]))
	}
	return out
}
