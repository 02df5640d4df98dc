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
