package main

import "almanac/gocore/parallel"

// These serve the benchmark of many cores.
func init() {
	register("timing.start", func(none, [][]float64) (any, error) {
		timing := new(parallel.Timing)
		parallel.Time(timing)
		return keep(timing), nil
	})
	registerMethod("timing.stop", func(timing *parallel.Timing, _ none, _ [][]float64) (any, error) {
		parallel.Time(nil)
		return timing.Jobs, nil
	})
}
