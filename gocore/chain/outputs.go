package chain

import (
	"math"

	"almanac/gocore/harmonic"
	"almanac/gocore/model"
	"almanac/gocore/sht"
)

// output is a map, or a pair (Q, U), whose posterior deviation is accumulated. Its terms are of the field's own components.
type output struct {
	plan  *sht.Plan
	terms []harmonic.Term
}

// outputMaps is how many maps outputsOf gives a field.
func outputMaps(f model.Field) int {
	if f.Spin == 0 {
		return 1
	}
	count := 2 + len(f.Components)
	if f.Shear {
		count++
	}
	return count
}

// outputsOf lists the field; then for spin 2 its scalar E and B maps, and convergence if it is shear.
func outputsOf(m *model.Model, f model.Field) (outputs []output) {
	ones, convergence := make([]float64, m.Space.Lmax+1), make([]float64, m.Space.Lmax+1)
	for l := m.Shown[0]; l <= m.Shown[1]; l++ {
		ones[l], convergence[l] = 1, math.Sqrt(float64(l*(l+1))/float64((l+2)*(l-1)))
	}
	add := func(spin int, components []int, gain []float64) {
		outputs = append(outputs, output{m.Plan(f.Nside, m.Shown[1], spin), harmonic.TermsOf(components, gain, false)})
	}
	add(f.Spin, []int{0, 1}[:len(f.Components)], ones)
	if f.Spin == 0 {
		return outputs
	}
	for c := range f.Components {
		add(0, []int{c}, ones)
	}
	if f.Shear {
		add(0, []int{0}, convergence)
	}
	return outputs
}
