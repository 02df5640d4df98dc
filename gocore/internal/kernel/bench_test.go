package kernel

import (
	"fmt"
	"testing"
)

func BenchmarkLegendre(b *testing.B) {
	const steps = 96
	for _, s := range Available() {
		for maps := 1; maps <= 2; maps++ {
			phases, coef, sums := NewBuffer(400), NewBuffer(8*steps), NewBuffer(steps*2*maps*s.Width)
			state, y, slope := NewBuffer(2*BlockRings), NewBuffer(BlockRings), NewBuffer(steps)
			run := func(name string, call func()) {
				b.Run(fmt.Sprint(s.Name, "/", name, maps), func(b *testing.B) {
					for b.Loop() {
						call()
					}
					b.ReportMetric(float64(b.N*steps*BlockRings*(4+8*maps))/float64(b.Elapsed().Nanoseconds()), "GFLOP/s")
				})
			}
			run("expand", func() { s.Expand[maps-1](phases, coef, state, y, slope, slope, 128, 64, 2*steps) })
			run("project", func() { s.Project[maps-1](sums, phases, state, y, slope, slope, 128, 64) })
		}
	}
}

func BenchmarkTile(b *testing.B) {
	const steps = 128
	for _, s := range Available() {
		buffer := func(n int) []float32 { return View[float32](NewBuffer(n / 2)) }
		state, y, slope, tile := NewBuffer(2*BlockRings), NewBuffer(BlockRings), NewBuffer(steps), buffer(steps*BlockRings)
		run := func(name string, calls int, call func()) {
			b.Run(s.Name+"/"+name, func(b *testing.B) {
				for b.Loop() {
					call()
				}
				b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*steps*calls), "ns/step")
			})
		}
		run("recur", 1, func() { s.Recur(tile, state, y, slope, slope) })
		for _, maps := range []int{1, 2, 10} {
			phases, coef, sums := buffer(256*maps), buffer(4*steps*maps), buffer(4*s.Width*steps*maps)
			run(fmt.Sprint("expand", maps), maps, func() { s.ExpandTile[1](phases, coef, tile, maps, 128, 256, 2*steps) })
			run(fmt.Sprint("project", maps), maps, func() { s.ProjectTile(sums, phases, tile, maps, 128, 256, len(sums)/maps) })
		}
	}
}
