package schedule_test

import (
	"context"
	"fmt"
	"math"
	"slices"

	"almanac/gocore/healpix"
	"almanac/gocore/model"
	"almanac/gocore/parallel"
	"almanac/gocore/schedule"
)

func must(err error) {
	if err != nil {
		panic(err)
	}
}

// A map of zeros with noise power 1 has p(C) ∝ (1 + C)^(−ν/2), whose mean is 2/(ν − 4). Here ν = 21.
func ExampleSampler() {
	const nside, lmax, tune, draws = 8, 4, 200, 20000
	npix, flat := healpix.NumPixels(nside), slices.Repeat([]float64{1}, lmax+1)
	m, err := model.New(context.Background(), &model.Spec{
		Lmax: lmax, Edges: []int{2, lmax + 1}, Groups: [][]int{{0}},
		Fields: []model.Field{{Nside: nside, Components: []int{0}, Shape: flat}},
		Maps: []model.Map{{
			Nside: nside, Transfer: flat, Data: make([]float64, npix),
			InvVar: slices.Repeat([]float64{4 * math.Pi / float64(npix)}, npix),
		}},
	}, parallel.NewTeam(1))
	must(err)
	tuning, err := schedule.Tune(context.Background(), m.NewWorkspace(1))
	must(err)
	sampler, err := schedule.New(m.NewWorkspace(1), tuning, tune, 1)
	must(err)
	must(sampler.Start(context.Background(), 2))
	mean := 0.0
	for step := range tune + draws {
		must(sampler.Step(context.Background(), step))
		if _, whitened, _ := sampler.Overrelaxed.Draw(); step >= tune {
			mean += whitened[0] * m.Units[0] / draws
		}
	}
	fmt.Printf("sampled %.2f, exact %.2f\n", mean, 2.0/(21-4))
	// Output: sampled 0.12, exact 0.12
}
