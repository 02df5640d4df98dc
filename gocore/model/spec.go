package model

import (
	"fmt"
	"math"
	"slices"

	"almanac/gocore/healpix"
)

// Spec describes a model. New keeps none of its pixel arrays.
type Spec struct {
	Lmax   int
	Edges  []int     // of the bands, from 2 to Lmax + 1
	Shape  []float64 // from l = 0: C_l over its band's value
	Q      float64   // the prior is |C|^Q
	Groups [][]int   // the components that may be correlated
	Fields []Field
	Maps   []Map
}

// Field is a sky of spin 0 or 2. One of spin 2 with a single component has no B modes.
type Field struct {
	Nside, Spin int
	Components  []int
	Shear       bool
}

// Map is one observation of a field.
type Map struct {
	Field, Nside int
	Transfer     []float64 // beam and pixel window, from l = 0

	Data      []float64 `json:"-"`
	InvVar    []float64 `json:"-"` // one map, or one for each of Q and U; zero where masked
	Templates []float64 `json:"-"` // any number, each shaped like Data
}

func positive(values []float64) bool {
	return !slices.ContainsFunc(values, func(v float64) bool { return !(v > 0 && v <= math.MaxFloat64) })
}

func (s *Spec) validate() error {
	if s.Lmax < 2 || len(s.Shape) != s.Lmax+1 || !positive(s.Shape[2:]) {
		return fmt.Errorf("model: need lmax ≥ 2 and a positive shape up to it; lmax is %d", s.Lmax)
	}
	if n := len(s.Edges); n < 2 || s.Edges[0] != 2 || s.Edges[n-1] != s.Lmax+1 || !slices.IsSorted(s.Edges) {
		return fmt.Errorf("model: band edges %v must rise from 2 to %d", s.Edges, s.Lmax+1)
	}
	var ofFields []int
	for _, f := range s.Fields {
		ofFields = append(ofFields, f.Components...)
	}
	if grouped := slices.Sorted(slices.Values(slices.Concat(s.Groups...))); !slices.Equal(grouped, ofFields) {
		return fmt.Errorf("model: groups %v must hold each of the components %v once", s.Groups, ofFields)
	}
	for i, m := range s.Maps {
		size := (1 + s.Fields[m.Field].Spin/2) * healpix.NumPixels(m.Nside)
		if len(m.Data) != size || len(m.Templates)%size != 0 {
			return fmt.Errorf("model: map %d has %d values and %d in templates, want %d each", i, len(m.Data), len(m.Templates), size)
		}
		if len(m.Transfer) != s.Lmax+1 || !positive(m.Transfer[2:]) {
			return fmt.Errorf("model: map %d needs a positive beam up to l = %d", i, s.Lmax)
		}
	}
	return nil
}
