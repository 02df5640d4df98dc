package main

import (
	"fmt"
	"math"
	"slices"

	"almanac/gocore/catalogue"
	"almanac/gocore/parallel"
)

// checkColumns checks that the buffers are so many arrays of one size, followed by columns of one length.
func checkColumns(buffers [][]float64, arrays, size int) error {
	if arrays < 1 || len(buffers) <= arrays || len(buffers[arrays]) > math.MaxInt32 {
		return fmt.Errorf("got %d arrays, want %d and then columns of fewer than 2³¹ rows", len(buffers), arrays)
	}
	lengths := slices.Repeat([]int{len(buffers[arrays])}, len(buffers))
	copy(lengths, slices.Repeat([]int{size}, arrays))
	return sized(buffers, lengths...)
}

func init() {
	// Its buffers are the totals, the pixels, and the columns.
	register("catalogue.moments", func(args struct {
		Factors [][]int
		Threads int
	}, buffers [][]float64) (any, error) {
		n := len(args.Factors)
		if err := checkColumns(buffers, n, len(buffers[0])); err != nil {
			return nil, err
		}
		catalogue.AddMoments(parallel.NewTeam(args.Threads), buffers[:n], args.Factors, buffers[n], buffers[n+1:])
		return nil, nil
	})
	// Its buffers are the grids, θ, φ, and a column for each grid.
	register("catalogue.spread", func(args struct {
		catalogue.Grid
		Threads int
	}, buffers [][]float64) (any, error) {
		n := (len(buffers) - 2) / 2
		if err := checkColumns(buffers, n, args.Size()); err != nil {
			return nil, err
		}
		args.Spread(parallel.NewTeam(args.Threads), buffers[:n], buffers[n], buffers[n+1], buffers[n+2:])
		return nil, nil
	})
}
