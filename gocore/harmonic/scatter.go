package harmonic

import (
	"sync"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/internal/kernel"
	"almanac/gocore/internal/small"
)

// Scatter sums x yᵀ over each cell's modes. Each chunk has sums of its own, which join the total in the chunks' order.
type Scatter struct {
	total    *Couplings
	finished bool
	chunks   []partial

	mutex sync.Mutex
	next  int         // the first chunk that has not joined
	spare [][]float64 // zeros
}

type partial struct {
	values []float64
	from   int // the first of them that is used
	closed bool
}

// NewScatter returns empty sums of the lower triangle.
func (s *Space) NewScatter() *Scatter { return s.NewScatterOf(Lower) }

// NewScatterOf returns empty sums of any shape.
func (s *Space) NewScatterOf(shape Shape) *Scatter {
	return &Scatter{total: s.NewCouplings(shape), chunks: make([]partial, len(s.Chunks))}
}

// Add takes in a strip. One loop over the strips must call it, or AddBoth, once for each.
func (s *Scatter) Add(strip *Strip, x, y Tiles) { s.add(strip, x, y, false) }

// AddBoth takes in x yᵀ + y xᵀ.
func (s *Scatter) AddBoth(strip *Strip, x, y Tiles) { s.add(strip, x, y, true) }

func (s *Scatter) add(strip *Strip, x, y Tiles, both bool) {
	own, stride := &s.chunks[strip.chunk], s.total.stride
	if strip.opens {
		own.values, own.from = s.borrow(), strip.first*stride
	}
	for block, at := strip.first, 0; at < len(x); block, at = block+1, at+strip.stride() {
		if s.total.rows.AddOuter(own.values[block*stride:], x[at:], y[at:]); both {
			s.total.rows.AddOuter(own.values[block*stride:], y[at:], x[at:])
		}
	}
	if strip.closes {
		s.join(own)
	}
}

func (s *Scatter) borrow() (zeros []float64) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if len(s.spare) == 0 {
		return kernel.NewBuffer(len(s.total.values))
	}
	zeros, s.spare = s.spare[len(s.spare)-1], s.spare[:len(s.spare)-1]
	return zeros
}

func (s *Scatter) join(closed *partial) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if closed.closed = true; s.finished {
		clear(s.total.values)
		s.finished = false
	}
	for ; s.chunks[s.next].closed; s.next = (s.next + 1) % len(s.chunks) {
		own := &s.chunks[s.next]
		floats.Add(s.total.values[own.from:], own.values[own.from:])
		clear(own.values[own.from:])
		s.spare, own.closed = append(s.spare, own.values), false
	}
}

// Finish writes the sums as an array of spectra, and starts afresh.
func (s *Scatter) Finish(spectra []float64, cells []Cell) {
	s.finished = true
	for i := range cells {
		cell := &cells[i]
		s.total.sum(cell, cell.From, cell.To, func(i, j int, total float64) { spectra[cell.Index(i, j)] = total })
	}
}

// Over fills in the sums over a cell, as of the last Finish.
func (s *Scatter) Over(dst small.Matrix, cell *Cell) { s.total.sum(cell, cell.From, cell.To, dst.Set) }

// At fills in the symmetric sums of one of a cell's multipoles, as of the last Finish.
func (s *Scatter) At(dst small.Matrix, cell *Cell, l int) small.Matrix {
	s.total.sum(cell, l, l+1, func(i, j int, total float64) {
		dst.Set(i, j, total)
		dst.Set(j, i, total)
	})
	return dst
}
