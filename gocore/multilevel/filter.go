package multilevel

import (
	"almanac/gocore/harmonic"
	"almanac/gocore/model"
	"almanac/gocore/sht"
)

// filter F makes one scalar field from several components, as Σ gain_l·coefficient.
type filter []harmonic.Term

// newFilter returns one whose gains are zero.
func newFilter(components []int, lmax int) (f filter) {
	for _, c := range components {
		f = append(f, harmonic.Term{Component: c, Gain: make([]float64, lmax+1), Adds: true})
	}
	return f
}

// addWeighted adds Fᵀ Yᵀ W Y F·src to dst.
func (f filter) addWeighted(w *model.Workspace, dst, src []float64, weights *sht.Weights) {
	source, target := w.Space.Window(src, f), w.Space.Window(dst, f)
	w.Transform.Apply(weights, &target, &source)
}

// addAdjoint adds Fᵀ Yᵀ·pixels to dst. The pixels must be zero wherever the weights are.
func (f filter) addAdjoint(w *model.Workspace, dst, pixels []float64, weights *sht.Weights) {
	target := w.Space.Window(dst, f)
	w.Transform.AdjointWithin(weights, &target, sht.Pixels{Whole: pixels})
}

// synthesize returns Y F·src, in the workspace's pixels.
func (f filter) synthesize(w *model.Workspace, src []float64, plan *sht.Plan) []float64 {
	source, pixels := w.Space.Window(src, f), w.Scratch(plan.Pixels())
	w.Transform.Synthesize(plan, sht.Pixels{Whole: pixels}, &source)
	return pixels
}
