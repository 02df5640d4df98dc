package harmonic

import (
	"gonum.org/v1/gonum/floats"

	"almanac/gocore/internal/small"
)

// Scatter sums the lower triangle of x yᵀ over each cell's modes, one chunk to a goroutine.
type Scatter struct {
	chunks []*Couplings
	total  *Couplings
}

// NewScatter returns empty sums.
func (s *Space) NewScatter() *Scatter {
	sums := &Scatter{total: s.NewCouplings(Lower)}
	for range s.Chunks {
		sums.chunks = append(sums.chunks, s.NewCouplings(Lower))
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

// At fills in the symmetric sums of one of a cell's multipoles, as of the last Finish.
func (s *Scatter) At(dst small.Matrix, cell *Cell, l int) small.Matrix {
	for _, e := range s.total.groups[cell.group] {
		dst.Set(e.i, e.j, e.byEll[l])
		dst.Set(e.j, e.i, e.byEll[l])
	}
	return dst
}
