package sht

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/parallel"
)

// With S_m = a + ib on a northern ring alone, Σ v·field is Σ_m 2 Re (even + odd)·conj(S_m).
func TestAdjointOfSumsIsTheTransposeOfSynthesisOnRings(t *testing.T) {
	for _, spin := range []int{0, 2} {
		f := &fixture{plan: &Plan{Field: Field{150, spin}}}
		colatitudes := floats.Span(make([]float64, 77), 0.004, math.Pi/2)
		rings, _ := NewRings(f.plan.Field, colatitudes, parallel.NewTeam(1))
		f.alm = &Alm{150, normals(f.plan.Maps() * AlmSize(150))}
		field, values := make([]float64, f.plan.Maps()*rings.Size()), normals(f.plan.Maps()*rings.Size())
		NewWorkspace(parallel.NewTeam(1)).SynthesizeRings(rings, field, f.alm)
		var maps []RingSums
		for c := range f.plan.Maps() {
			maps = append(maps, RingSums{Colatitudes: colatitudes, Values: values[c*rings.Size():][:rings.Size()]})
		}
		for _, threads := range []int{1, 4} {
			back := f.blank()
			if err := AdjointOfSums(parallel.NewTeam(threads), f.plan.Field, back, maps); err != nil {
				t.Fatal(err)
			}
			if lhs, rhs := 2*floats.Dot(field, values), f.dot(f.alm, back); !(math.Abs(lhs-rhs) < 1e-12*floats.Norm(field, 2)*floats.Norm(values, 2)) {
				t.Errorf("spin %d, %d threads: <Ya, v> = %.15g but <a, Yᵀv> = %.15g", spin, threads, lhs, rhs)
			}
		}
	}
}
