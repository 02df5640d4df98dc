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
	values []float64
}

type coupling struct {
	i, j     int // in the group
	to, from int // components
	byEll    []float64
}

// NewCouplings returns zero matrices.
func (s *Space) NewCouplings(shape Shape) *Couplings {
	c, count := &Couplings{groups: make([][]coupling, len(s.Groups))}, 0
	for g, members := range s.Groups {
		for i, to := range members {
			for j, from := range members {
				if shape == Full || i == j || (shape == Lower && j < i) {
					c.groups[g] = append(c.groups[g], coupling{i: i, j: j, to: to, from: from})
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
	return c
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
}

// Product sets dst to the matrices times src.
func (c *Couplings) Product(dst, src View, r Row) {
	for _, entries := range c.groups {
		for k, e := range entries {
			if k == 0 || entries[k-1].i != e.i {
				kernel.Mul(dst.Of(e.to), e.byEll[r.First:], src.Of(e.from))
			} else {
				kernel.MulAdd(dst.Of(e.to), e.byEll[r.First:], src.Of(e.from))
			}
		}
	}
}

// AddProduct adds the matrices times src to dst.
func (c *Couplings) AddProduct(dst, src View, r Row) {
	for _, entries := range c.groups {
		for _, e := range entries {
			kernel.MulAdd(dst.Of(e.to), e.byEll[r.First:], src.Of(e.from))
		}
	}
}

// AddTransposed adds the matrices' transposes times src to dst.
func (c *Couplings) AddTransposed(dst, src View, r Row) {
	for _, entries := range c.groups {
		for _, e := range entries {
			kernel.MulAdd(dst.Of(e.from), e.byEll[r.First:], src.Of(e.to))
		}
	}
}
