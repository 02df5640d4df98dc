package harmonic

import (
	"gonum.org/v1/gonum/floats"

	"almanac/gocore/internal/small"
)

// Scatter sums x yᵀ over each cell's modes, one chunk to a goroutine.
type Scatter struct {
	chunks []*Couplings
	total  *Couplings
}

// NewScatter returns empty sums of the lower triangle.
func (s *Space) NewScatter() *Scatter { return s.NewScatterOf(Lower) }

// NewScatterOf returns empty sums of any shape.
func (s *Space) NewScatterOf(shape Shape) *Scatter {
	sums := &Scatter{total: s.NewCouplings(shape)}
	for range s.Chunks {
		sums.chunks = append(sums.chunks, s.NewCouplings(shape))
	}
	return sums
}

// Add takes in one row of a chunk.
func (s *Scatter) Add(chunk int, x, y View, r Row) {
	sums := s.chunks[chunk]
	sums.outer.Add(sums.along(r), x.Rows, y.Rows, r.Len)
}

// Finish writes the sums as an array of spectra, and starts afresh.
func (s *Scatter) Finish(spectra []float64, cells []Cell) {
	clear(s.total.values)
	for _, chunk := range s.chunks {
		floats.Add(s.total.values, chunk.values)
		clear(chunk.values)
	}
	for i := range cells {
		cell := &cells[i]
		for _, e := range s.total.groups[cell.group] {
			sum := 0.0
			for _, v := range e.byEll[cell.From:cell.To] {
				sum += v
			}
			spectra[cell.Index(e.i, e.j)] = sum
		}
	}
}

// Over fills in the sums over a cell, as of the last Finish.
func (s *Scatter) Over(dst small.Matrix, cell *Cell) {
	for _, e := range s.total.groups[cell.group] {
		dst.Set(e.i, e.j, floats.Sum(e.byEll[cell.From:cell.To]))
	}
}

// At fills in the symmetric sums of one of a cell's multipoles, as of the last Finish.
func (s *Scatter) At(dst small.Matrix, cell *Cell, l int) small.Matrix {
	for _, e := range s.total.groups[cell.group] {
		dst.Set(e.i, e.j, e.byEll[l])
		dst.Set(e.j, e.i, e.byEll[l])
	}
	return dst
}
