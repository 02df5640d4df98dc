package catalogue

import (
	"slices"

	"almanac/gocore/internal/kernel"
	"almanac/gocore/parallel"
)

const pixelGroups = 1 << 12

// AddMoments adds products of the columns to each row's pixel, in the order of the rows. Each of the totals is a map,
// and has a list of the columns that are its factors.
func AddMoments(team *parallel.Team, totals [][]float64, factors [][]int, pixel []float64, columns [][]float64) {
	size := (len(totals[0]) + pixelGroups - 1) / pixelGroups
	groups := grouped(team, len(pixel), pixelGroups, func(row int) int { return int(uint32(pixel[row]) / uint32(size)) })
	columns = append(slices.Clip(columns), pixel)
	scratch, ones := make([][]fetched, team.Size()), slices.Repeat([]float64{1}, rowsPerFetch)
	team.Run(len(groups), func(worker, group int) {
		if scratch[worker] == nil {
			scratch[worker] = make([]fetched, len(columns)+1)
		}
		own := scratch[worker]
		for rows := range slices.Chunk(groups[group], rowsPerFetch) {
			fetch(own, columns, rows)
			places, product := &own[len(columns)-1], own[len(columns)][:len(rows)]
			for k, total := range totals {
				copy(product, ones)
				for _, factor := range factors[k] {
					kernel.Mul(product, product, own[factor][:])
				}
				for i, term := range product {
					total[int(places[i])] += term
				}
			}
		}
	})
}
