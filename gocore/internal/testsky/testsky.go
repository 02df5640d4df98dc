// Package testsky makes small, awkward models for the core's tests.
package testsky

import (
	"context"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"almanac/gocore/healpix"
	"almanac/gocore/internal/random"
	"almanac/gocore/model"
	"almanac/gocore/parallel"
)

// Spec has one group of fields with the given spins. Each is seen by two channels with beams, masks,
// uneven noise and two templates. The bands are three multipoles wide, and not flat.
func Spec(nside, lmax int, q float64, spins ...int) *model.Spec {
	spec, stream := &model.Spec{Lmax: lmax, Q: q, Groups: [][]int{nil}}, random.Key(7).Stream()
	var shape []float64
	for l := range lmax + 1 {
		shape = append(shape, 1/float64(1+l*l))
		if l%3 == 2 && l < lmax {
			spec.Edges = append(spec.Edges, l)
		}
	}
	spec.Edges = append(spec.Edges, lmax+1)
	for index, spin := range spins {
		field := model.Field{Nside: nside, Spin: spin, Shape: shape}
		for range 1 + spin/2 {
			field.Components = append(field.Components, len(spec.Groups[0]))
			spec.Groups[0] = append(spec.Groups[0], len(spec.Groups[0]))
		}
		spec.Fields = append(spec.Fields, field)
		for channel := range 2 {
			npix := healpix.NumPixels(nside)
			size := npix * len(field.Components)
			m := model.Map{Field: index, Nside: nside, Data: make([]float64, size), InvVar: make([]float64, npix), Templates: make([]float64, 2*size)}
			stream.Fill(m.Data)
			stream.Fill(m.Templates)
			for p := range npix * 3 / 4 {
				m.InvVar[p] = 1 + 3*stream.Uniform()
			}
			for l := range lmax + 1 {
				m.Transfer = append(m.Transfer, math.Exp(-float64(channel*l*l)/float64(2*lmax*lmax)))
			}
			spec.Maps = append(spec.Maps, m)
		}
	}
	return spec
}

// Roughened adds to a spec what real skies need: a covariance of Q and U, isotropic noise in each field's first
// channel, a last band that is known to be empty, slack there, and the matching prior.
func Roughened(spec *model.Spec) *model.Spec {
	spec.Edges = spec.Edges[:len(spec.Edges)-1]
	spec.Slack = slices.Repeat([]float64{1}, spec.Lmax+1)
	spec.Slack[spec.Lmax] = 3
	for range spec.Groups[0] {
		spec.Floor = append(spec.Floor, slices.Repeat([]float64{0.7}, len(spec.Edges)-1))
	}
	for i := range spec.Maps {
		m := &spec.Maps[i]
		if spec.Fields[m.Field].Spin == 2 {
			m.InvVar = slices.Concat(m.InvVar, floats.ScaleTo(slices.Clone(m.InvVar), -0.6, m.InvVar), m.InvVar)
		}
		for i%2 == 0 && len(m.Noise) < len(spec.Fields[m.Field].Components) {
			shape := spec.Fields[m.Field].Shape
			m.Noise = append(m.Noise, floats.ScaleTo(slices.Clone(shape), float64(1+len(m.Noise)), shape))
		}
	}
	return spec
}

// New builds Spec's model.
func New(t testing.TB, nside, lmax int, q float64, spins ...int) *model.Model {
	t.Helper()
	return Build(t, Spec(nside, lmax, q, spins...))
}

// Build fails the test if the spec is refused.
func Build(t testing.TB, spec *model.Spec) *model.Model {
	t.Helper()
	m, err := model.New(context.Background(), spec, parallel.NewTeam(1))
	if err != nil {
		t.Fatal(err)
	}
	return m
}

// Dense is the matrix of a symmetric operator.
func Dense(size int, apply func(dst, src []float64)) *mat.SymDense {
	values, unit := make([]float64, size*size), make([]float64, size)
	for i := range size {
		unit[i] = 1
		apply(values[i*size:][:size], unit)
		unit[i] = 0
	}
	return mat.NewSymDense(size, values)
}

// AssertMean judges a correlated series by its batch means, whose standard error must be below mostError.
func AssertMean(t testing.TB, series []float64, want, mostError float64) {
	t.Helper()
	const batches = 40
	var means []float64
	for batch := range slices.Chunk(series[len(series)%batches:], len(series)/batches) {
		means = append(means, stat.Mean(batch, nil))
	}
	mean, deviation := stat.MeanStdDev(means, nil)
	if standardError := deviation / math.Sqrt(batches); !(math.Abs(mean-want) < 4*standardError && standardError < mostError) {
		t.Errorf("the mean is %g ± %g, want %g", mean, standardError, want)
	}
}
