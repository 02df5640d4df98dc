package main

import (
	"sync"

	"almanac/gocore/harmonic"
	"almanac/gocore/posterior"
)

// density serves callers who bring their own sampler.
type density struct {
	sync.Mutex
	posterior *posterior.Posterior
	space     *harmonic.Space
}

// registerDensity adds a command whose first buffer is a point.
func registerDensity[A any](name string, others func(d *density) []int, do func(d *density, args A, buffers [][]float64)) {
	registerMethod(name, func(d *density, args A, buffers [][]float64) (any, error) {
		if err := sized(buffers, append([]int{d.posterior.Dimension()}, others(d)...)...); err != nil {
			return nil, err
		}
		d.Lock()
		defer d.Unlock()
		do(d, args, buffers)
		return nil, nil
	})
}

func init() {
	register("density.new", func(args struct {
		Model       int64
		Coordinates string
		Threads     int
	}, _ [][]float64,
	) (any, error) {
		m, err := findModel(args.Model)
		if err != nil {
			return nil, err
		}
		p, err := posterior.New(m.NewWorkspace(args.Threads), args.Coordinates)
		if err != nil {
			return nil, err
		}
		return keep(&density{posterior: p, space: m.Space}), nil
	})
	registerDensity("density.start", func(*density) []int { return nil },
		func(d *density, args struct{ Seed uint64 }, b [][]float64) {
			d.posterior.StartFromSeed(b[0], args.Seed)
		})
	registerDensity("density.evaluate", func(d *density) []int { return []int{d.posterior.Dimension(), 1} },
		func(d *density, _ none, b [][]float64) { b[2][0] = d.posterior.Evaluate(b[1], b[0]) })
	registerDensity("density.decode", func(d *density) []int { return []int{d.space.Size(), d.space.FreeValues} },
		func(d *density, _ none, b [][]float64) { d.posterior.Decode(b[1], b[2], b[0]) })
}
