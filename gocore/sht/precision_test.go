package sht

import (
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/healpix"
	"almanac/gocore/parallel"
)

func (f *fixture) singleWeights(t *testing.T, weight []float64) *Weights {
	weights, err := f.plan.newWeights(weight, Single, f.work.team, func([]bool) bool { return f.weights.few != nil })
	if err != nil {
		t.Fatal(err)
	}
	return weights
}

func TestSingleAgreesWithDoubleInAnyUnits(t *testing.T) {
	eachCase(t, func(t *testing.T, f *fixture) {
		want, got := f.blank(), f.blank()
		f.work.Apply(f.weights, want, f.alm)
		for _, units := range [][2]float64{{1, 1}, {1e90, 1e-70}, {1e-90, 1e60}} {
			weight, alm := slices.Clone(f.weight), &Alm{f.plan.Lmax, slices.Clone(f.alm.Values)}
			floats.Scale(units[0], weight)
			floats.Scale(units[1], alm.Values)
			f.work.ApplyAll(Operand{Weights: f.singleWeights(t, weight), Target: got, Source: alm, Size: units[1]})
			floats.Scale(1/units[0]/units[1], got.Values)
			if miss := floats.Distance(got.Values, want.Values, 2) / floats.Norm(want.Values, 2); !(miss < 3e-6 && miss > 1e-9) {
				t.Errorf("in units %v, single precision is off by %.2g", units, miss)
			}
		}
	})
}

func TestBatchesAndThreadsDoNotChangeABit(t *testing.T) {
	const nside = 160 // its own rings have more blocks than are held at once
	for i := range 4 {
		spin, few := i&2, i&1 > 0
		f := newFixture(t, nside, 2*projectSteps+20, spin, 1, few)
		var operands []Operand
		var want [][]float64
		for field := range mostBatched + 2 {
			weight, source, target := slices.Clone(f.weight), &Alm{f.plan.Lmax, slices.Clone(f.alm.Values)}, f.blank()
			floats.Scale(math.Pow(30, float64(field)), weight)
			floats.AddConst(float64(field), source.Values)
			if field == 1 { // on their own rings, it skips other blocks than its neighbours
				clear(weight[:healpix.NumPixels(nside)/3])
				clear(weight[len(weight)-healpix.NumPixels(nside)/3:])
			}
			operands = append(operands, Operand{Weights: f.singleWeights(t, weight), Target: f.blank(), Source: source})
			f.work.Apply(operands[field].Weights, target, source)
			want = append(want, target.Values)
		}
		for _, threads := range []int{1, 5} {
			NewWorkspace(parallel.NewTeam(threads)).ApplyAll(operands...)
			for field, o := range operands {
				if !slices.Equal(o.Target.(*Alm).Values, want[field]) {
					t.Errorf("spin %d, few rings %v, %d threads: field %d differs from itself alone", spin, few, threads, field)
				}
			}
		}
	}
}

func TestTilesHoldNoSubnormalValue(t *testing.T) {
	f := newFixture(t, 64, 200, 2, 1, true)
	weights := f.singleWeights(t, f.weight)
	f.work.Apply(weights, f.blank(), f.alm)
	j, w, zeros := &job{field: f.plan.Field, route: weights.route, operands: make([]Operand, 1)}, &f.work.workers[0], 0
	for m := 0; j.live(0, m); m++ {
		s := j.wignerSweep(w, m, 0)
		w.running[0].joinAt(s.starts[0])
		for _, value := range s.nextTile(w.recurrence, &w.running[0], 0, s.steps()) {
			if size := math.Abs(float64(value)); size == 0 {
				zeros++
			} else if size < 1e-30 {
				t.Fatalf("order %d has %g", m, value)
			}
		}
	}
	if zeros == 0 {
		t.Error("no value was faint")
	}
}
