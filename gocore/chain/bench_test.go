package chain

import (
	"context"
	"fmt"
	"slices"
	"testing"
	"time"

	"almanac/gocore/internal/testsky"
	"almanac/gocore/model"
	"almanac/gocore/parallel"
	"almanac/gocore/sht"
)

// fullSky has one map of each field, with a band for each multipole.
func fullSky(b *testing.B, nside, lmax int, spins []int) *model.Model {
	spec := testsky.Spec(nside, lmax, 0, spins...)
	for i := range spins {
		spec.Maps[i] = spec.Maps[2*i]
		m := &spec.Maps[i]
		m.Templates, m.Dipole = nil, spins[i] == 0
		copy(m.InvVar[len(m.InvVar)/2:], m.InvVar)
	}
	spec.Maps, spec.Edges = spec.Maps[:len(spins)], spec.Edges[:1]
	for l := 9 + 2*len(spins); l <= lmax+1; l++ {
		spec.Edges = append(spec.Edges, l)
	}
	spec.Precision = sht.Single
	m, err := model.New(b.Context(), spec, parallel.NewTeam(2))
	if err != nil {
		b.Fatal(err)
	}
	return m
}

type timed struct {
	sampler
	spent time.Duration
}

func (t *timed) Step(ctx context.Context, step int) error {
	defer func(start time.Time) { t.spent += time.Since(start) }(time.Now())
	return t.sampler.Step(ctx, step)
}

// BenchmarkStep sets a step beside its operators, with all its records and without them. The two are timed in turn.
func BenchmarkStep(b *testing.B) {
	const nside = 256
	for _, maps := range []int{1, 5, 10} {
		b.Run(fmt.Sprint("maps", maps), func(b *testing.B) {
			w := fullSky(b, nside, 2*nside, slices.Repeat([]int{2}, maps)).NewWorkspace(1)
			settings := &Settings{Method: "overrelax", Thin: 1, Chi2Stride: 61, HansonStride: w.Space.Size() >> 19}
			for i := range 100 { // as in four chains of 1000 draws
				settings.StdDraws = append(settings.StdDraws, 10*i)
			}
			c, err := openChain(b.Context(), w, settings, nil, 0, &endless{&Memory{}})
			if err != nil {
				b.Fatal(err)
			}
			err = c.advance(b.Context()) // which takes the page faults
			var steps, operators time.Duration
			moves := &timed{sampler: c.sampler}
			c.sampler = moves
			image, before := w.Space.NewVector(), c.counters.evaluations
			for err == nil && b.Loop() {
				start := time.Now()
				err = c.advance(b.Context())
				between := time.Now()
				a, _, _ := c.Draw()
				w.Apply(image, a)
				steps, operators = steps+between.Sub(start), operators+time.Since(between)
			}
			if err != nil {
				b.Fatal(err)
			}
			each := steps.Seconds() / (c.counters.evaluations - before)
			b.ReportMetric(1e3*each, "ms/H")
			b.ReportMetric(each*float64(b.N)/operators.Seconds(), "step/operators")
			b.ReportMetric(each*float64(b.N)/operators.Seconds()*moves.spent.Seconds()/steps.Seconds(), "moves/operators")
		})
	}
}
