package harmonic

import (
	"slices"

	"gonum.org/v1/gonum/floats"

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

// Couplings is a matrix for each cell, spread over l so that it multiplies whole rows of coefficients.
type Couplings struct {
	groups [][]coupling
	values []float64 // [entry][l]
	stride int

	product, transposed, outer kernel.Sums
}

type coupling struct {
	i, j     int // in the group
	to, from int // components
	entry    int
	byEll    []float64
}

// NewCouplings returns zero matrices.
func (s *Space) NewCouplings(shape Shape) *Couplings {
	c, count := &Couplings{groups: make([][]coupling, len(s.Groups)), stride: s.Lmax + 1}, 0
	for g, members := range s.Groups {
		for i, to := range members {
			for j, from := range members {
				if shape == Full || i == j || (shape == Lower && j < i) {
					c.groups[g] = append(c.groups[g], coupling{i: i, j: j, to: to, from: from, entry: count})
					count++
				}
			}
		}
	}
	c.values = make([]float64, count*(s.Lmax+1))
	rest := c.values
	for _, entries := range c.groups {
		for k := range entries {
			entries[k].byEll, rest = rest[:s.Lmax+1], rest[s.Lmax+1:]
		}
	}
	c.listSums()
	return c
}

func (c *Couplings) listSums() {
	c.product, c.transposed, c.outer = kernel.Sums{}, kernel.Sums{}, kernel.Sums{}
	for _, entries := range c.groups {
		rows, columns := map[int][][2]int{}, map[int][][2]int{}
		for _, e := range entries {
			rows[e.i], columns[e.j] = append(rows[e.i], [2]int{e.entry, e.from}), append(columns[e.j], [2]int{e.entry, e.to})
			c.outer.Append(e.entry, [2]int{e.to, e.from})
		}
		for _, e := range entries {
			if e.i == e.j {
				c.product.Append(e.to, rows[e.i]...)
				c.transposed.Append(e.to, columns[e.i]...)
			}
		}
	}
}

// along is the entries at a row's multipoles.
func (c *Couplings) along(r Row) kernel.Rows {
	return kernel.Rows{Values: c.values[r.First:], Stride: c.stride}
}

// Set stores a cell's matrix.
func (c *Couplings) Set(cell *Cell, matrix small.Matrix) {
	for _, e := range c.groups[cell.group] {
		for l := cell.From; l < cell.To; l++ {
			e.byEll[l] = matrix.At(e.i, e.j)
		}
	}
}

// Prune drops the entries off the diagonal that are zero at every l. Set then leaves those out too.
func (c *Couplings) Prune() {
	for g := range c.groups {
		c.groups[g] = slices.DeleteFunc(c.groups[g], func(e coupling) bool { return e.i != e.j && floats.Norm(e.byEll, 1) == 0 })
	}
	c.listSums()
}

// Product sets dst to the matrices times src.
func (c *Couplings) Product(dst, src View, r Row) {
	c.product.Set(dst.Rows, c.along(r), src.Rows, r.Len)
}

// AddProduct adds the matrices times src to dst.
func (c *Couplings) AddProduct(dst, src View, r Row) {
	c.product.Add(dst.Rows, c.along(r), src.Rows, r.Len)
}

// Transposed sets dst to the matrices' transposes times src.
func (c *Couplings) Transposed(dst, src View, r Row) {
	c.transposed.Set(dst.Rows, c.along(r), src.Rows, r.Len)
}

// AddTransposed adds the matrices' transposes times src to dst.
func (c *Couplings) AddTransposed(dst, src View, r Row) {
	c.transposed.Add(dst.Rows, c.along(r), src.Rows, r.Len)
}
