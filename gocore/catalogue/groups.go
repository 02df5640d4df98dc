// Package catalogue holds the loops over a catalogue's rows that NumPy cannot share out among threads.
//
// Rows are put into groups that add to different places, and each group adds its rows in a fixed order. So no sum
// depends on the number of threads.
package catalogue

import "almanac/gocore/parallel"

const rowsPerTask = 1 << 16

// grouped returns the numbers of the rows that have each key, in rising order.
func grouped(team *parallel.Team, rows, keys int, keyOf func(row int) int) [][]int32 {
	tasks := (rows + rowsPerTask - 1) / rowsPerTask
	next := make([]int32, tasks*keys) // by task: first its count of each key, and then its next place
	overRows := func(visit func(row int, own *int32)) {
		team.Run(tasks, func(_, task int) {
			own := next[task*keys:][:keys]
			for row := task * rowsPerTask; row < min((task+1)*rowsPerTask, rows); row++ {
				visit(row, &own[keyOf(row)])
			}
		})
	}
	overRows(func(_ int, count *int32) { *count++ })

	order, groups, place := make([]int32, rows), make([][]int32, keys), int32(0)
	for key := range groups {
		first := place
		for at := key; at < len(next); at += keys {
			next[at], place = place, place+next[at]
		}
		groups[key] = order[first:place]
	}
	overRows(func(row int, place *int32) {
		order[*place] = int32(row)
		*place++
	})
	return groups
}

// A group's rows are fetched so many at a time. Those loads do not wait for each other, as they would amid other work.
const rowsPerFetch = 512

type fetched [rowsPerFetch]float64

func fetch(dst []fetched, columns [][]float64, rows []int32) {
	for c, column := range columns {
		for i, row := range rows {
			dst[c][i] = column[row]
		}
	}
}
