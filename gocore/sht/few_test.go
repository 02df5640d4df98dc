package sht

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/healpix"
	"almanac/gocore/parallel"
)

// bothWays returns the same uneven weights, with a hole, for the true rings and for few.
func bothWays(t testing.TB, nside, lmax, spin, maps int, team *parallel.Team) (p *Plan, own, few *Weights) {
	t.Helper()
	p, err := NewPlan(nside, lmax, spin)
	if err != nil {
		t.Fatal(err)
	}
	rng, npix := rand.New(rand.NewPCG(1, 2)), healpix.NumPixels(nside)
	weights := make([]float64, maps*npix)
	for i := range weights {
		if pixel := i % npix; pixel < npix/5 || pixel > npix/3 {
			weights[i] = 1 + rng.Float64()
		}
	}
	own, _ = p.newWeights(weights, Double, team, func([]bool) bool { return false })
	few, _ = p.newWeights(weights, Double, team, func([]bool) bool { return true })
	return p, own, few
}

func normals(n int) []float64 {
	rng, values := rand.New(rand.NewPCG(3, 4)), make([]float64, n)
	for i := range values {
		values[i] = rng.NormFloat64()
	}
	return values
}

func inRuns(pixels []float64, maps int) Pixels {
	return Pixels{Visit: func(run Run) {
		for c, values := range run.Maps {
			copy(values, pixels[c*len(pixels)/maps+run.First:])
		}
	}}
}

func TestRunsCoverTheMapsOnce(t *testing.T) {
	for _, nside := range []int{5, 700} {
		f := newFixture(t, nside, 12, 2, 2, nside > 5)
		f.work.Synthesize(f.plan, Pixels{Whole: f.pixels}, f.alm)
		f.work.Synthesize(f.plan, Pixels{Visit: func(run Run) {
			for c, values := range run.Maps {
				floats.Sub(f.pixels[c*len(f.pixels)/2+run.First:][:len(values)], values)
			}
		}}, f.alm)
		if left := floats.Norm(f.pixels, 2); left != 0 {
			t.Errorf("nside %d: the runs differ from the whole maps by %g", nside, left)
		}
	}
}

func TestChirpsMadeAfreshChangeNoBit(t *testing.T) {
	defer func(most int) { mostKeptChirps = most }(mostKeptChirps)
	for _, nside := range []int{5, 37, 100} {
		var found [2][]float64
		for i, most := range [2]int{math.MaxInt, 0} {
			mostKeptChirps = most
			f := newFixture(t, nside, 2*nside, 2, 2, false)
			f.work.Synthesize(f.plan, Pixels{Whole: f.pixels}, f.alm)
			f.work.Adjoint(f.plan, f.alm, Pixels{Whole: f.pixels})
			found[i] = slices.Concat(f.pixels, f.alm.Values)
			if kept := f.plan.ringTransforms(f.plan.pixelRoute(nil), nil)[0].filter != nil; kept != (most > 0) {
				t.Fatalf("nside %d: the chirps are kept: %v", nside, kept)
			}
		}
		if !slices.Equal(found[0], found[1]) {
			t.Errorf("nside %d: the transforms differ", nside)
		}
	}
}

func TestFewRingsGiveTheSameOperator(t *testing.T) {
	for _, size := range [][2]int{{1, 2}, {4, 15}, {8, 16}, {13, 47}, {64, 31}, {32, 100}, {128, 256}, {256, 143}, {600, 40}} {
		for maps := range 4 {
			work := NewWorkspace(parallel.NewTeam(2))
			p, own, few := bothWays(t, size[0], size[1], min(2*maps, 2), max(maps, 1), work.team)
			source, pixels := &Alm{p.Lmax, normals(p.Maps() * AlmSize(p.Lmax))}, make([]float64, p.Pixels())
			copy(pixels[len(pixels)*7/8:], normals(len(pixels)/8))
			copy(pixels, normals(len(pixels)/11))
			want, got := &Alm{p.Lmax, slices.Clone(source.Values)}, &Alm{p.Lmax, slices.Clone(source.Values)}
			check := func(what string) {
				rms := floats.Norm(want.Values, 2) / math.Sqrt(float64(len(want.Values)))
				if worst := floats.Distance(got.Values, want.Values, math.Inf(1)) / rms; !(worst < 1e-11) {
					t.Errorf("%s, nside and lmax %v, %d maps of weights: off by %.2g of the rms", what, size, maps, worst)
				}
			}
			p.interpolates = true
			work.Apply(own, want, source)
			work.Apply(few, got, source)
			check("Apply")
			work.AdjointWithin(own, want, Pixels{Whole: pixels})
			work.AdjointWithin(few, got, inRuns(pixels, p.Maps()))
			check("AdjointWithin")
		}
	}
}

// BenchmarkBothWays calibrates the counts of work. It gives the time on few rings over that on the true ones, measured and
// counted, for Apply and for Adjoint. The rivals run in turn, and each one's best time counts.
func BenchmarkBothWays(b *testing.B) {
	for _, size := range [][2]int{{32, 32}, {64, 64}, {64, 128}, {128, 128}, {128, 256}, {256, 256}, {256, 384}, {256, 512}, {512, 1024}, {512, 1535}, {1024, 2048}} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			work := NewWorkspace(parallel.NewTeam(1))
			p, own, few := bothWays(b, size[0], size[1], 0, 1, work.team)
			source, target := &Alm{p.Lmax, normals(AlmSize(p.Lmax))}, &Alm{p.Lmax, make([]float64, AlmSize(p.Lmax))}
			pixels, best := Pixels{Whole: make([]float64, p.Pixels())}, slices.Repeat([]float64{math.Inf(1)}, 4)
			for b.Loop() {
				for i := range best {
					start := time.Now()
					if p.interpolates = i == 3; i < 2 {
						work.Apply([]*Weights{own, few}[i], target, source)
					} else {
						work.Adjoint(p, target, pixels)
					}
					best[i] = min(best[i], time.Since(start).Seconds())
				}
			}
			b.ReportMetric(best[1]/best[0], "apply")
			b.ReportMetric(few.Work()/own.Work(), "apply-counted")
			b.ReportMetric(best[3]/best[2], "adjoint")
			b.ReportMetric(p.interpolatedWork()/p.legendreWork(p.rings, nil), "adjoint-counted")
		})
	}
}
