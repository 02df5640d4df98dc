package sht

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/healpix"
	"almanac/gocore/internal/kernel"
	"almanac/gocore/parallel"
)

type fixture struct {
	plan           *Plan
	work           *Workspace
	alm            *Alm
	pixels, weight []float64
	weights        *Weights
}

// newFixture works on few rings, or on the pixels' own, whatever that costs.
func newFixture(t testing.TB, nside, lmax, spin, threads int, few bool) *fixture {
	team, rng := parallel.NewTeam(threads), rand.New(rand.NewPCG(uint64(nside), uint64(lmax)))
	plan, err := NewPlan(nside, lmax, spin)
	if err != nil {
		t.Fatal(err)
	}
	random := func(n int, draw func() float64) []float64 {
		values := make([]float64, plan.Maps()*n)
		for i := range values {
			values[i] = draw()
		}
		return values
	}
	npix := healpix.NumPixels(nside)
	plan.interpolates = few
	f := &fixture{plan: plan, work: NewWorkspace(team), alm: &Alm{lmax, random(AlmSize(lmax), rng.NormFloat64)},
		pixels: random(npix, rng.NormFloat64), weight: random(npix, rng.Float64)}
	if f.weights, err = plan.newWeights(f.weight, Double, team, func([]bool) bool { return few }); err != nil {
		t.Fatal(err)
	}
	return f
}

func (f *fixture) blank() *Alm { return &Alm{f.plan.Lmax, make([]float64, len(f.alm.Values))} }

// dot counts each m > 0 twice.
func (f *fixture) dot(a, b *Alm) (sum float64) {
	for c := range f.plan.Maps() {
		n := 2 * (f.plan.Lmax + 1)
		sum -= floats.Dot(a.order(c, 0)[:n], b.order(c, 0)[:n])
	}
	return sum + 2*floats.Dot(a.Values, b.Values)
}

func eachCase(t *testing.T, test func(t *testing.T, f *fixture)) {
	defer func(before *kernel.Set) { kernel.Active = before }(kernel.Active)
	for _, kernel.Active = range kernel.Available() {
		for _, size := range [][2]int{{1, 2}, {1, 4}, {3, 7}, {5, 20}, {8, 16}, {12, 35}, {21, 3}, {40, 81}, {48, 192}} {
			for i := range 4 {
				spin, few := i&2, i&1 > 0
				t.Run(fmt.Sprint(kernel.Active.Name, size, spin, few), func(t *testing.T) {
					test(t, newFixture(t, size[0], size[1], spin, 2, few))
				})
			}
		}
	}
}

func TestAdjointIsTheTranspose(t *testing.T) {
	eachCase(t, func(t *testing.T, f *fixture) {
		sky, back := make([]float64, len(f.pixels)), f.blank()
		f.work.Synthesize(f.plan, Pixels{Whole: sky}, f.alm)
		f.work.Adjoint(f.plan, back, Pixels{Whole: f.pixels})
		lhs, rhs := floats.Dot(sky, f.pixels), f.dot(f.alm, back)
		if !(math.Abs(lhs-rhs) <= 1e-13*floats.Norm(sky, 2)*floats.Norm(f.pixels, 2)) {
			t.Errorf("<Ya, m> = %.17g but <a, Yᵀm> = %.17g", lhs, rhs)
		}
	})
}

func TestFusedOperatorEqualsItsParts(t *testing.T) {
	eachCase(t, func(t *testing.T, f *fixture) {
		sky, got, want := make([]float64, len(f.pixels)), f.blank(), f.blank()
		check := func(name string) {
			if miss := floats.Distance(got.Values, want.Values, 2); !(miss <= 1e-12*floats.Norm(want.Values, 2)) {
				t.Errorf("%s is off by %g of %g", name, miss, floats.Norm(want.Values, 2))
			}
		}
		f.work.Synthesize(f.plan, Pixels{Whole: sky}, f.alm)
		floats.Mul(sky, f.weight)
		f.work.Adjoint(f.plan, want, Pixels{Whole: sky})
		f.work.Apply(f.weights, got, f.alm)
		check("Apply")
	})
}

func TestThreadsDoNotChangeABit(t *testing.T) {
	var results [][]float64
	for _, threads := range []int{1, 3} {
		f := newFixture(t, 64, 130, 2, threads, true)
		f.work.Apply(f.weights, f.alm, f.alm)
		results = append(results, f.alm.Values)
	}
	if !slices.Equal(results[0], results[1]) {
		t.Error("one thread and three differ")
	}
}

func TestTransformsAllocateNothing(t *testing.T) {
	f := newFixture(t, 40, 80, 2, 1, true)
	out := f.blank()
	allocations := testing.AllocsPerRun(3, func() {
		f.work.Apply(f.weights, out, f.alm)
		f.work.Synthesize(f.plan, Pixels{Whole: f.pixels}, f.alm)
		f.work.Adjoint(f.plan, out, Pixels{Whole: f.pixels})
	})
	if allocations != 0 {
		t.Errorf("%v allocations, want 0", allocations)
	}
}

func ExampleWorkspace_Synthesize() {
	team := parallel.NewTeam(1)
	plan, _ := NewPlan(1, 0, 0)
	pixels := make([]float64, 12)
	NewWorkspace(team).Synthesize(plan, Pixels{Whole: pixels}, &Alm{Values: []float64{math.Sqrt(4 * math.Pi), 0}})
	fmt.Printf("%.3f", pixels[:3])
	// Output: [1.000 1.000 1.000]
}

func BenchmarkApply(b *testing.B) {
	for _, nside := range []int{128, 256, 512, 1024} {
		for i := range 5 {
			spin, precision, fields := min(i&^1, 2), Precision(min(i%2+i/4, 1)), 1+i/4*4
			b.Run(fmt.Sprintf("nside%d/spin%d/bytes%d/fields%d", nside, spin, precision.bytes(), fields), func(b *testing.B) {
				f := newFixture(b, nside, 2*nside, spin, 1, false)
				var operands []Operand
				for range fields {
					weights, _ := f.plan.NewWeights(f.weight[:healpix.NumPixels(nside)], precision, f.work.team)
					operands = append(operands, Operand{Weights: weights, Target: f.blank(), Source: &Alm{f.plan.Lmax, slices.Clone(f.alm.Values)}})
				}
				f.work.ApplyAll(operands...)
				for b.Loop() {
					f.work.ApplyAll(operands...)
				}
			})
		}
	}
}
