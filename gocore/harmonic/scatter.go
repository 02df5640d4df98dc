package harmonic

import (
	"sync"

	"almanac/gocore/internal/kernel"
	"almanac/gocore/internal/small"
)

// Scatter sums x yᵀ over each cell's modes. Each square of the grid has sums of its own, which join their column's total in order.
type Scatter struct {
	total   *Couplings
	columns []columnSums
}

type columnSums struct {
	mutex    sync.Mutex
	partials []partial   // by bundle
	finished bool        // its total is that of the last Finish
	next     int         // the first that has not joined
	spare    [][]float64 // zeros
}

type partial struct {
	values []float64 // of the column's blocks
	from   int       // the first of them that is used
	closed bool
}

// NewScatter returns empty sums of the lower triangle.
func (s *Space) NewScatter() *Scatter { return s.NewScatterOf(Lower) }

// NewScatterOf returns empty sums of any shape.
func (s *Space) NewScatterOf(shape Shape) *Scatter {
	scatter := &Scatter{total: s.NewCouplings(shape), columns: make([]columnSums, len(s.columns))}
	for _, rows := range s.bundles {
		for i := range s.reached(rows) {
			scatter.columns[i].partials = append(scatter.columns[i].partials, partial{})
		}
	}
	return scatter
}

// Add takes in a strip. One loop over the strips must call it, or AddBoth, once for each.
func (s *Scatter) Add(strip *Strip, x, y Tiles) { s.add(strip, x, y, false) }

// AddBoth takes in x yᵀ + y xᵀ.
func (s *Scatter) AddBoth(strip *Strip, x, y Tiles) { s.add(strip, x, y, true) }

func (s *Scatter) add(strip *Strip, x, y Tiles, both bool) {
	p, stride := strip.piece, s.total.stride
	for i, blocks := range p.columns {
		sums, total := &s.columns[p.first+i], s.total.values[blocks.from*stride:blocks.to*stride]
		own, first := &sums.partials[p.bundle], max(strip.first, blocks.from)
		if strip.opens {
			own.values, own.from = sums.borrow(len(total)), (first-blocks.from)*stride
		}
		for block := first; block < blocks.to; block++ {
			entries, at := own.values[(block-blocks.from)*stride:], (block-strip.first)*strip.stride()
			if s.total.rows.AddOuter(entries, x[at:], y[at:]); both {
				s.total.rows.AddOuter(entries, y[at:], x[at:])
			}
		}
		if strip.closes {
			sums.join(total, own)
		}
	}
}

func (c *columnSums) borrow(length int) (zeros []float64) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if len(c.spare) == 0 {
		return kernel.NewBuffer(length)
	}
	zeros, c.spare = c.spare[len(c.spare)-1], c.spare[:len(c.spare)-1]
	return zeros
}

func (c *columnSums) join(total []float64, closed *partial) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if c.finished {
		clear(total)
		c.finished = false
	}
	for closed.closed = true; c.partials[c.next].closed; c.next = (c.next + 1) % len(c.partials) {
		own := &c.partials[c.next]
		kernel.Add(total[own.from:], total[own.from:], own.values[own.from:])
		clear(own.values[own.from:])
		c.spare, own.closed = append(c.spare, own.values), false
	}
}

// Finish writes a scatter's sums over some cells as an array of spectra, and starts it afresh.
func (p *Loops) Finish(s *Scatter, spectra []float64, cells []Cell) {
	for i := range s.columns {
		s.columns[i].finished = true
	}
	p.overCells(cells, func(_, _ int, cell *Cell) {
		s.total.sum(cell, cell.From, cell.To, func(i, j int, total float64) { spectra[cell.Index(i, j)] = total })
	})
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
