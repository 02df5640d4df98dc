package harmonic

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/internal/kernel"
)

// Term joins one component of a vector to one of a transform's, through a gain that depends on l.
type Term struct {
	Slot      int // the transform's component: 0, or 1 for B
	Component int
	Gain      []float64 // from l = 0
	Adds      bool      // Store adds to the vector instead of overwriting it
}

// TermsOf gives the components of one field the same gain. B may be absent.
func TermsOf(components []int, gain []float64, adds bool) (terms []Term) {
	for slot, component := range components {
		terms = append(terms, Term{slot, component, gain, adds})
	}
	return terms
}

// Packed renumbers terms for a vector that holds their components alone.
func Packed(terms []Term) (own []Term) {
	for i, t := range terms {
		own = append(own, Term{t.Slot, i, t.Gain, false})
	}
	return own
}

// Window shows a sum of terms from a vector to the transforms, whose band limit may be lower than the vector's.
type Window struct {
	Low [4]float64 // what Store last saw below l = 2, as a scalar map's sums with 1, x, y and z

	Less []float64 // if it is not nil, what overwrites the vector has this other one taken from it

	layout *Layout
	vector []float64
	terms  []Term
}

// Window implements sht.Coefficients.
func (y *Layout) Window(vector []float64, terms []Term) Window {
	return Window{layout: y, vector: vector, terms: terms}
}

// each pairs the transform's real and imaginary rows with their places in the vector.
func (w *Window) each(t *Term, m int, re, im []float64, do func(at int, gain, theirs []float64)) {
	for part, theirs := range [2][]float64{re, im} {
		if i := 2*m - 1 + part; m > 0 || part == 0 {
			r := w.layout.Rows[max(i, 0)]
			theirs = theirs[r.First-m:]
			do(t.Component*w.layout.Modes+r.Offset, t.Gain[r.First:], theirs)
		}
	}
}

func (w *Window) Load(slot, m int, re, im []float64) {
	load := kernel.Mul
	for i := range w.terms {
		if w.terms[i].Slot == slot {
			w.each(&w.terms[i], m, re, im, func(at int, gain, theirs []float64) { load(theirs, gain, w.vector[at:]) })
			load = kernel.MulAdd
		}
	}
}

func (w *Window) Store(slot, m int, re, im []float64) {
	if unit := math.Sqrt(4 * math.Pi / 3); m == 0 {
		w.Low[0], w.Low[3] = re[0]*math.Sqrt(4*math.Pi), re[1]*unit
	} else if m == 1 {
		w.Low[1], w.Low[2] = -re[0]*unit, im[0]*unit
	}
	for i := range w.terms {
		if t := &w.terms[i]; t.Slot == slot {
			w.each(t, m, re, im, func(at int, gain, theirs []float64) {
				ours := w.vector[at:][:len(theirs)]
				if t.Adds {
					kernel.MulAdd(ours, gain, theirs)
				} else if kernel.Mul(ours, gain, theirs); w.Less != nil {
					floats.Sub(ours, w.Less[at:][:len(ours)])
				}
			})
		}
	}
}
