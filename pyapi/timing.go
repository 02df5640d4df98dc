package main

import "almanac/gocore/parallel"

// These serve the benchmark of many cores.
func init() {
	register("timing.start", func(none, [][]float64) (any, error) {
		return parallel.Time(new(parallel.Timing)), nil
	})
	register("timing.stop", func(none, [][]float64) (any, error) { return parallel.Time(nil), nil })
}
