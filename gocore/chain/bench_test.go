package chain

import (
	"fmt"
	"testing"

	"almanac/gocore/internal/testsky"
	"almanac/gocore/model"
	"almanac/gocore/parallel"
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
	for l := 9; l <= lmax+1; l++ {
		spec.Edges = append(spec.Edges, l)
	}
	m, err := model.New(b.Context(), spec, parallel.NewTeam(2))
	if err != nil {
		b.Fatal(err)
	}
	return m
}

// BenchmarkStep is for profiling; make bench has the comparisons.
func BenchmarkStep(b *testing.B) {
	for _, size := range [][2]int{{512, 1024}, {2048, 2048}} {
		for _, spins := range [][]int{{0}, {2}, {2, 2, 2}}[:4-size[1]/1024] {
			b.Run(fmt.Sprintf("nside%d/%dspin%d", size[0], len(spins), spins[0]), func(b *testing.B) {
				m := fullSky(b, size[0], size[1], spins)
				for threads := 1; threads <= 2; threads++ {
					b.Run(fmt.Sprint("threads", threads), func(b *testing.B) { step(b, m.NewWorkspace(threads)) })
				}
			})
		}
	}
}

func step(b *testing.B, w *model.Workspace) {
	settings := &Settings{Method: "overrelax", Thin: 1, MapStride: 13, SampleStride: 1, HansonStride: w.Size() >> 19}
	settings.Tuning.CarriesNoise = true
	c, err := openChain(b.Context(), w, settings, nil, 0, &endless{&Memory{}})
	for err == nil && b.Loop() {
		err = c.advance()
	}
	if err != nil {
		b.Fatal(err)
	}
	b.ReportMetric(1e3*c.counters[seconds]/c.counters[evaluations], "ms/H")
}
