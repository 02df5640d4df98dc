package harmonic

import "almanac/gocore/internal/kernel"

// Layout orders one component's coefficients: for each m a row of real parts and, if m > 0, a row of
// imaginary parts, each from l = max(m, 2) to Lmax. Anything that depends on l alone vectorises along a row.
type Layout struct {
	Lmax   int
	Modes  int
	Rows   []Row
	Chunks [][]Row // the units of threaded work, fixed so that sums do not depend on the thread count

	bundles [][]Row // the rows of pieces
	columns []column
}

// Row is a run of coefficients at consecutive l.
type Row struct{ Number, Offset, First, Len int }

// From this lmax on, work is cut finely enough for a large team.
const finelyCut, fineChunks = 256, 256

// NewLayout returns the layout for 2 ≤ l ≤ lmax.
func NewLayout(lmax int) Layout {
	y := Layout{Lmax: lmax}
	for i := range 2*lmax + 1 {
		first := max((i+1)/2, 2)
		y.Rows = append(y.Rows, Row{i, y.Modes, first, lmax + 1 - first})
		y.Modes += lmax + 1 - first
	}
	y.Chunks = y.evenRuns(max(lmax/32, 1))
	if lmax >= finelyCut {
		y.Chunks = y.evenRuns(fineChunks)
	}
	y.bundles, y.columns = y.grid()
	return y
}

// evenRuns divides the rows into so many runs of about the same size.
func (y *Layout) evenRuns(count int) [][]Row {
	runs := make([][]Row, count)
	for _, r := range y.Rows {
		run := &runs[r.Offset*count/y.Modes]
		*run = append(*run, r)
	}
	return runs
}

// Of is one component's row, in a vector that holds one component after another.
func (y *Layout) Of(vector []float64, component int, r Row) []float64 {
	return vector[component*y.Modes+r.Offset:][:r.Len]
}

// Span is where some consecutive rows of a component lie in such a vector.
func (y *Layout) Span(component int, rows []Row) (from, to int) {
	first, last := component*y.Modes, rows[len(rows)-1]
	return first + rows[0].Offset, first + last.Offset + last.Len
}

// A block is kernel.Lanes multipoles. The last ends at Lmax, so the first may begin below l = 0.
func (y *Layout) blocks() int { return y.Lmax/kernel.Lanes + 1 }

// place is a multipole's block and its lane there.
func (y *Layout) place(l int) (block, lane int) {
	at := l + y.blocks()*kernel.Lanes - y.Lmax - 1
	return at / kernel.Lanes, at % kernel.Lanes
}
