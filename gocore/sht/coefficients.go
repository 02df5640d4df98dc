package sht

import "math"

// Coefficients gives the transforms access to one field, one m at a time and from several goroutines.
// component is 0, or 1 for B. re and im hold l = m … lmax.
type Coefficients interface {
	// Load fills in the coefficients that are not zero.
	Load(component, m int, re, im []float64)
	// Store takes a result, of which im means nothing at m = 0. It may overwrite re and im.
	Store(component, m int, re, im []float64)
}

// Alm is healpy's layout: for each component and m, the complex a_lm for l = m … Lmax.
// Stored by Adjoint, they are Σ conj(Y_lm)·pixel.
type Alm struct {
	Lmax   int
	Values []float64 // real and imaginary parts alternate
}

// AlmSize is the length of Alm.Values for one component.
func AlmSize(lmax int) int { return (lmax + 1) * (lmax + 2) }

func (a *Alm) order(component, m int) []float64 {
	return a.Values[component*AlmSize(a.Lmax)+m*(2*a.Lmax+3-m):]
}

// norms are the factors from a complex coefficient's real and imaginary parts to real coefficients.
func norms(m int, positive float64) (re, im float64) {
	if m == 0 {
		return 1, 0
	}
	return positive, positive
}

// Load implements Coefficients.
func (a *Alm) Load(component, m int, re, im []float64) {
	from, im := a.order(component, m)[:2*len(re)], im[:len(re)]
	toRe, toIm := norms(m, math.Sqrt2)
	for i := range re {
		re[i], im[i] = toRe*from[2*i], toIm*from[2*i+1]
	}
}

// Store implements Coefficients.
func (a *Alm) Store(component, m int, re, im []float64) {
	to, im := a.order(component, m)[:2*len(re)], im[:len(re)]
	fromRe, fromIm := norms(m, 1/math.Sqrt2)
	for i := range re {
		to[2*i], to[2*i+1] = fromRe*re[i], fromIm*im[i]
	}
}
