package harmonic

import (
	"slices"

	"almanac/gocore/internal/kernel"
	"almanac/gocore/internal/small"
)

// Shape says which entries of a matrix are kept.
type Shape int

const (
	Diagonal Shape = iota
	Lower
	Full
)

// Couplings is a matrix for each cell, spread over l so that it multiplies whole strips of coefficients.
type Couplings struct {
	layout *Layout
	groups [][]coupling
	values []float64 // [block][entry][lane]
	stride int       // between blocks

	rows, columns kernel.Pattern
}

type coupling struct {
	i, j     int // in the group
	to, from int // components
	entry    int
}

// NewCouplings returns zero matrices.
func (s *Space) NewCouplings(shape Shape) *Couplings {
	c := &Couplings{layout: &s.Layout, groups: make([][]coupling, len(s.Groups))}
	for g, members := range s.Groups {
		for i, to := range members {
			for j, from := range members {
				if shape == Full || i == j || (shape == Lower && j < i) {
					c.groups[g] = append(c.groups[g], coupling{i, j, to, from, c.stride / kernel.Lanes})
					c.stride += kernel.Lanes
				}
			}
		}
	}
	c.values = kernel.NewBuffer(s.blocks() * c.stride)
	c.listPatterns()
	return c
}

func (c *Couplings) listPatterns() {
	c.rows, c.columns = kernel.Pattern{}, kernel.Pattern{}
	for _, entries := range c.groups {
		rows, columns := map[int][][2]int{}, map[int][][2]int{}
		for _, e := range entries {
			rows[e.i], columns[e.j] = append(rows[e.i], [2]int{e.entry, e.from}), append(columns[e.j], [2]int{e.entry, e.to})
		}
		for _, e := range entries {
			if e.i == e.j {
				c.rows.Append(e.to, rows[e.i]...)
				c.columns.Append(e.to, columns[e.i]...)
			}
		}
	}
}

// at holds a multipole's entries, kernel.Lanes apart.
func (c *Couplings) at(l int) []float64 {
	block, lane := c.layout.place(l)
	return c.values[block*c.stride+lane:]
}

// Set stores a cell's matrix.
func (c *Couplings) Set(cell *Cell, matrix small.Matrix) {
	for l := cell.From; l < cell.To; l++ {
		values := c.at(l)
		for _, e := range c.groups[cell.group] {
			values[e.entry*kernel.Lanes] = matrix.At(e.i, e.j)
		}
	}
}

// sum gives the matrices' total over some of a cell's multipoles, where the shape has entries.
func (c *Couplings) sum(cell *Cell, from, to int, put func(i, j int, total float64)) {
	first := c.at(from)
	for _, e := range c.groups[cell.group] {
		total := first[e.entry*kernel.Lanes]
		for l := from + 1; l < to; l++ {
			total += c.at(l)[e.entry*kernel.Lanes]
		}
		put(e.i, e.j, total)
	}
}

// Prune drops the entries off the diagonal that are zero at every l. Set then leaves those out too.
func (c *Couplings) Prune() {
	for g := range c.groups {
		c.groups[g] = slices.DeleteFunc(c.groups[g], func(e coupling) bool {
			for l := range c.layout.Lmax + 1 {
				if c.at(l)[e.entry*kernel.Lanes] != 0 {
					return false
				}
			}
			return e.i != e.j
		})
	}
	c.listPatterns()
}
