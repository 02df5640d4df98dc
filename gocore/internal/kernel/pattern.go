package kernel

import "math"

const (
	TileRows = 8
	Tile     = TileRows * Lanes // one component's values in so many rows, at Lanes multipoles
)

// Pattern lists the entries that a matrix has. Each entry is Lanes values, and each of a vector's components is a tile.
type Pattern struct {
	table          []float64 // as bits, for each row: its tile's offset, its number of terms, and the two offsets of each
	rows           int
	tiles, entries int // values that it spans
}

// Append adds a row, whose terms are pairs of an entry and a column.
func (p *Pattern) Append(row int, terms ...[2]int) {
	p.rows, p.tiles = p.rows+1, max(p.tiles, (row+1)*Tile)
	p.table = append(p.table, asBits(row*Tile), asBits(len(terms)))
	for _, term := range terms {
		p.table = append(p.table, asBits(term[0]*Lanes), asBits(term[1]*Tile))
		p.entries, p.tiles = max(p.entries, (term[0]+1)*Lanes), max(p.tiles, (term[1]+1)*Tile)
	}
}

// Multiply sets dst, which may not overlap src, to the matrix times src, or adds that to it.
func (p *Pattern) Multiply(dst, entries, src []float64, adds bool) {
	couple := Active.Couple[0]
	if adds {
		couple = Active.Couple[1]
	}
	couple(dst[:p.tiles], entries[:p.entries], src[:p.tiles], p.table, p.rows)
}

// AddOuter adds left·rightᵀ, summed over the tiles' rows, to the entries.
func (p *Pattern) AddOuter(entries, left, right []float64) {
	Active.Outer(left[:p.tiles], entries[:p.entries], right[:p.tiles], p.table, p.rows)
}

func eachTermGo(owns, entries, src, table []float64, rows int, start func(own []float64), use func(own, entry, other []float64)) {
	next := func() int {
		number := int(math.Float64bits(table[0]))
		table = table[1:]
		return number
	}
	for range rows {
		own := owns[next():][:Tile]
		start(own)
		for range next() {
			entry, other := entries[next():][:Lanes], src[next():]
			for at := 0; at < Tile; at += Lanes {
				use(own[at:][:Lanes], entry, other[at:][:Lanes])
			}
		}
	}
}

func coupleGo(accumulate bool) func(dst, entries, src, table []float64, rows int) {
	return func(dst, entries, src, table []float64, rows int) {
		eachTermGo(dst, entries, src, table, rows, func(own []float64) {
			if !accumulate {
				clear(own)
			}
		}, mulAddGo)
	}
}

func outerGo(left, entries, src, table []float64, rows int) {
	eachTermGo(left, entries, src, table, rows, func([]float64) {}, func(own, entry, other []float64) { mulAddGo(entry, own, other) })
}

func restrideGo(sign float64) func(dst, a, b []float64, dstStride, srcStride, count int) {
	return func(dst, a, b []float64, dstStride, srcStride, count int) {
		for run := range count {
			to := dst[run*dstStride:][:Lanes]
			for i := range copy(to, a[run*srcStride:]) {
				if sign != 0 {
					to[i] += sign * b[run*srcStride+i]
				}
			}
		}
	}
}
