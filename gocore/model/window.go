package model

import "almanac/gocore/internal/kernel"

// window shows one field of a vector to the transforms, times a gain that depends on l.
type window struct {
	layout     *Layout
	vector     []float64
	components []int     // B may be absent
	gain       []float64 // from l = 0
	adds       bool      // Store adds to the vector instead of overwriting it
}

// each pairs the transform's real and imaginary rows with the vector's.
func (w *window) each(component, m int, re, im []float64, do func(ours, gain, theirs []float64)) {
	if component >= len(w.components) {
		return
	}
	for part, theirs := range [2][]float64{re, im} {
		if i := 2*m - 1 + part; m > 0 || part == 0 {
			r := w.layout.Rows[max(i, 0)]
			do(w.layout.View(w.vector, r).Of(w.components[component]), w.gain[r.First:], theirs[r.First-m:])
		}
	}
}

func (w *window) Load(component, m int, re, im []float64) {
	w.each(component, m, re, im, func(ours, gain, theirs []float64) { kernel.Mul(theirs, gain, ours) })
}

func (w *window) Store(component, m int, re, im []float64) {
	if w.adds {
		w.each(component, m, re, im, kernel.MulAdd)
	} else {
		w.each(component, m, re, im, kernel.Mul)
	}
}

// leading numbers the components of a vector that holds one field alone.
func leading(components []int) []int { return []int{0, 1}[:len(components)] }
