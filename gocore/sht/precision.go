package sht

import (
	"cmp"
	"fmt"
	"math"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/internal/kernel"
	"almanac/gocore/parallel"
)

// Precision is the width of the values between Apply's coefficients: the Legendre sums, the phases and the weights.
// Recurrences and coefficients are always doubles, and so is everything on the way to pixels.
type Precision int

const (
	Double Precision = iota
	Single           // good to a few parts in 10⁶ of the result's rms
)

// UnmarshalText reads "double" or "single".
func (p *Precision) UnmarshalText(name []byte) error {
	switch string(name) {
	case "double":
		*p = Double
	case "single":
		*p = Single
	default:
		return fmt.Errorf(`precision is %q; choose "double" or "single"`, name)
	}
	return nil
}

// bytes is the size of a value.
func (p Precision) bytes() int { return [...]int{Double: 8, Single: 4}[p] }

// Share is that over the size of a double.
func (p Precision) Share() float64 { return float64(p.bytes()) / 8 }

// negligible is the least that a harmonic must add to a pixel. Starting above it, the hot loop never meets an underflow.
func (p Precision) negligible() float64 { return [...]float64{Double: 1e-13, Single: 1e-7}[p] }

// wignerBelow is the sin²θ below which rings take spin 2 from Wigner's recurrence: dividing by it would amplify rounding.
func (p Precision) wignerBelow() float64 { return [...]float64{Double: 5e-4, Single: 0.015}[p] }

// narrow turns the tables into singles. They are in a unit that keeps them within that range, whatever the weights' own.
func (w *Weights) narrow(team *parallel.Team) {
	largest := make([]float64, len(w.halves))
	team.Run(len(w.halves), func(_, i int) {
		for _, table := range w.halves[i].tables {
			largest[i] = max(largest[i], floats.Norm(table.Double, math.Inf(1)))
		}
	})
	w.unit = nearPowerOfTwo(floats.Max(largest))
	team.Run(len(w.halves), func(_, i int) {
		for component, table := range w.halves[i].tables {
			if table.Double != nil {
				w.halves[i].tables[component] = kernel.Table{Single: kernel.Rounded(table.Double, 1/w.unit)}
			}
		}
	})
}

// nearPowerOfTwo is 1 for 0. Scaling by it rounds nothing.
func nearPowerOfTwo(size float64) float64 {
	_, exponent := math.Frexp(size)
	return math.Ldexp(1, exponent)
}

// chooseUnits keeps an operand's values within the range of singles.
func (o *Operand) chooseUnits() {
	unit := nearPowerOfTwo(cmp.Or(o.Size, 1/math.Sqrt(o.Weights.unit)))
	o.toSingles[0], o.fromSingles = 1/unit, unit*o.Weights.unit
}
