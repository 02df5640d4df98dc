package model

import (
	"fmt"
	"math"
	"slices"

	"almanac/gocore/sht"
)

// Spec describes a model. Of its pixel arrays, New keeps only the weights, which must not change.
type Spec struct {
	Lmax   int
	Edges  []int       // of the bands, from 2 to at most Lmax + 1; beyond them the fields have no power
	Tied   []int       // the edges at which a band only goes on, with a whitening of its own
	Q      float64     // the prior is |C|^Q
	Floor  [][]float64 // [component][band]: N in the matching prior's further factor |C + N|^(−n); nil for none
	Shown  [2]int      // the first and last multipoles of the outputs; zeros for all
	Slack  []float64   // from l = 0: factors on D that take up aliasing, so that other multipoles need not; nil for ones
	Groups [][]int     // the components that may be correlated
	Fields []Field
	Maps   []Map

	Precision sht.Precision // of H
}

// Field is a sky of spin 0 or 2. One of spin 2 with a single component has no B modes.
type Field struct {
	Nside, Spin int
	Components  []int
	Shear       bool
	Shape       []float64 // from l = 0: C_l over its band's value. A cross-spectrum has the geometric mean of two.
}

// Map is one observation of a field.
type Map struct {
	Field, Nside int
	Transfer     []float64   // beam and pixel window, from l = 0
	Noise        [][]float64 // the spectra of isotropic noise, from l = 0: none, or one for the map or each of E and B
	Dipole       bool        // the monopole and dipole of a scalar map are its first templates
	Excess       float64     // the part of χ² that power above Lmax accounts for

	// Points is nil for a map of pixels. Otherwise there are no Data or Templates, and Nside and InvVar are a coarse view.
	Points *Points

	Data      []float64 `json:"-"`
	InvVar    []float64 `json:"-"` // one map, one for each of Q and U, or QQ, QU and UU; zero where masked
	Templates []float64 `json:"-"` // any number, each shaped like Data
}

// Points describes a map of values at points. Its vectors are a whole field's coefficients up to Lmax.
type Points struct {
	sht.RingSums         // of the weights
	Scale        float64 // on those sums; the other arrays have it already
	Chi2         float64 // at a = 0
	Count        int     // of values

	B      []float64 `json:"-"` // before the beam, with the templates projected out
	Images []float64 `json:"-"` // the columns of U
}

func positive(values []float64) bool {
	return !slices.ContainsFunc(values, func(v float64) bool { return !(v > 0 && v <= math.MaxFloat64) })
}

func notNegative(values []float64) bool { return slices.Min(values) >= 0 }

func allOf(rows [][]float64, length int, valid func([]float64) bool) bool {
	return !slices.ContainsFunc(rows, func(row []float64) bool { return len(row) != length || !valid(row) })
}

// relief is 1/√Slack.
func (s *Spec) relief() []float64 {
	relief := slices.Repeat([]float64{1}, s.Lmax+1)
	for l, slack := range s.Slack {
		relief[l] = 1 / math.Sqrt(slack)
	}
	return relief
}

func (s *Spec) validate() error {
	if s.Lmax < 2 {
		return fmt.Errorf("model: need lmax ≥ 2, and it is %d", s.Lmax)
	}
	if n := len(s.Edges); n < 2 || s.Edges[0] != 2 || s.Edges[n-1] > s.Lmax+1 || !slices.IsSorted(s.Edges) {
		return fmt.Errorf("model: band edges %v must rise from 2 to at most %d", s.Edges, s.Lmax+1)
	}
	var ofFields []int
	for i, f := range s.Fields {
		if len(f.Shape) != s.Lmax+1 || !positive(f.Shape[2:]) {
			return fmt.Errorf("model: field %d needs a positive shape up to l = %d", i, s.Lmax)
		}
		ofFields = append(ofFields, f.Components...)
	}
	if grouped := slices.Sorted(slices.Values(slices.Concat(s.Groups...))); !slices.Equal(grouped, ofFields) {
		return fmt.Errorf("model: groups %v must hold each of the components %v once", s.Groups, ofFields)
	}
	if s.Slack != nil && (len(s.Slack) != s.Lmax+1 || !positive(s.Slack)) {
		return fmt.Errorf("model: need a positive slack up to l = %d", s.Lmax)
	}
	if s.Floor != nil && (len(s.Floor) != len(ofFields) || !allOf(s.Floor, len(s.Edges)-1, positive)) {
		return fmt.Errorf("model: need a positive floor for %d components and %d bands", len(ofFields), len(s.Edges)-1)
	}
	for i, m := range s.Maps {
		if n := len(m.Noise); (n != 0 && n != 1+s.Fields[m.Field].Spin/2) || !allOf(m.Noise, s.Lmax+1, notNegative) {
			return fmt.Errorf("model: map %d needs no noise spectra, or one up to l = %d for each of its parts", i, s.Lmax)
		}
		if err := m.source().validate(&m, 1+s.Fields[m.Field].Spin/2, (s.Lmax+1)*(s.Lmax+1)-4); err != nil {
			return fmt.Errorf("model: map %d %w", i, err)
		}
		if m.Dipole && s.Fields[m.Field].Spin != 0 {
			return fmt.Errorf("model: map %d is of spin 2, and has no dipole", i)
		}
		if len(m.Transfer) != s.Lmax+1 || !positive(m.Transfer[2:]) {
			return fmt.Errorf("model: map %d needs a positive beam up to l = %d", i, s.Lmax)
		}
	}
	return nil
}

// channels gives each of a map's noise spectra a component, in a group of its own. It also returns all the groups.
func (s *Spec) channels() (channels []Channel, groups [][]int) {
	groups = slices.Clone(s.Groups)
	next := len(slices.Concat(groups...))
	for _, observed := range s.Maps {
		channel := Channel{Signal: s.Fields[observed.Field].Components}
		for range observed.Noise {
			channel.Noise, groups = append(channel.Noise, next), append(groups, []int{next})
			next++
		}
		channels = append(channels, channel)
	}
	return channels, groups
}
