package harmonic

import "almanac/gocore/internal/kernel"

// Layout orders one component's coefficients: for each m a row of real parts and, if m > 0, a row of
// imaginary parts, each from l = max(m, 2) to Lmax. Anything that depends on l alone vectorises along a row.
type Layout struct {
	Lmax   int
	Modes  int
	Rows   []Row
	Chunks [][]Row // the units of threaded work, fixed so that sums do not depend on the thread count
}

// Row is a run of coefficients at consecutive l.
type Row struct{ Offset, First, Len int }

const maxChunks = 32

// NewLayout returns the layout for 2 ≤ l ≤ lmax.
func NewLayout(lmax int) Layout {
	y := Layout{Lmax: lmax}
	for i := range 2*lmax + 1 {
		first := max((i+1)/2, 2)
		y.Rows = append(y.Rows, Row{y.Modes, first, lmax + 1 - first})
		y.Modes += lmax + 1 - first
	}
	y.Chunks = make([][]Row, min(max(lmax/32, 1), maxChunks))
	for _, r := range y.Rows {
		chunk := &y.Chunks[r.Offset*len(y.Chunks)/y.Modes]
		*chunk = append(*chunk, r)
	}
	return y
}

// View is one row of every component.
type View struct {
	kernel.Rows
	len int
}

// View selects a row of a vector that holds one component after another.
func (y *Layout) View(vector []float64, r Row) View {
	return View{kernel.Rows{Values: vector[r.Offset:], Stride: y.Modes}, r.Len}
}

// PackedView lays a row of every component out in scratch, with no gaps.
func PackedView(scratch []float64, r Row) View {
	return View{kernel.Rows{Values: scratch, Stride: r.Len}, r.Len}
}

// Of is one component's row.
func (v View) Of(component int) []float64 { return v.Values[component*v.Stride:][:v.len] }
