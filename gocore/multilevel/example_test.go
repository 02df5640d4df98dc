package multilevel_test

import (
	"context"
	"fmt"
	"math"
	"slices"

	"almanac/gocore/healpix"
	"almanac/gocore/model"
	"almanac/gocore/multilevel"
	"almanac/gocore/parallel"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// The Wiener filter of a steep sky that is seen in the north alone.
func ExampleSystem() {
	const nside, lmax = 16, 32
	ctx, npix, flat := context.Background(), healpix.NumPixels(nside), slices.Repeat([]float64{1}, lmax+1)
	sky, weights := make([]float64, npix), make([]float64, npix)
	for p := range npix / 2 {
		sky[p], weights[p] = math.Exp(3-12*float64(p)/float64(npix)), 100
	}
	w := must(model.New(ctx, &model.Spec{
		Lmax: lmax, Edges: []int{2, 4, 8, 16, lmax + 1}, Groups: [][]int{{0}},
		Fields: []model.Field{{Nside: nside, Components: []int{0}, Shape: flat}},
		Maps:   []model.Map{{Nside: nside, Transfer: flat, Data: sky, InvVar: weights}},
	}, parallel.NewTeam(1))).NewWorkspace(1)

	spectra := multilevel.Guess(w.Model)
	steps := func(ladder *multilevel.Ladder) int {
		system := multilevel.NewSmoothSystem(w, ladder, spectra)
		solver, x := system.NewSolver(), w.Space.NewVector()
		system.Gradient(x, x, w.B)
		must(0, solver.Solve(ctx, x, x, func() bool { return solver.Error() < 1e-3 }))
		return solver.Steps()
	}
	fmt.Println("the levels save over half the steps:", 2*steps(must(multilevel.NewLadder(ctx, w, spectra))) < steps(nil))
	// Output: the levels save over half the steps: true
}
