package model

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/parallel"
	"almanac/gocore/sht"
)

// A template that shrinks by this factor when the earlier ones are removed adds nothing new.
const redundantTemplate = 1e-10

// observation is one map's share of H: R Yᵀ W Y R − U Uᵀ, where U = R Yᵀ W^½ Q and Q spans the templates.
type observation struct {
	plan          *sht.Plan
	weights       *sht.Weights
	components    []int // consecutive
	adds          bool  // an earlier map sees the same field
	topEigenvalue float64
	rootWeights   []float64
	gain          []float64   // whitened beam
	basis         [][]float64 // columns of Q
	images        [][]float64 // columns of U, over this field's components
}

func newObservation(ctx context.Context, layout *Layout, plan *sht.Plan, components []int, observed *Map,
	team *parallel.Team, work *sht.Workspace,
) (*observation, error) {
	weights, err := plan.NewWeights(observed.InvVar, team)
	if err != nil {
		return nil, err
	}
	o := &observation{plan: plan, weights: weights, components: components, rootWeights: slices.Clone(observed.InvVar)}
	for i, w := range o.rootWeights {
		o.rootWeights[i] = math.Sqrt(w)
	}
	// Scaled to about 1, so that no square overflows whatever the units.
	unit := slices.Max(o.rootWeights)
	gain := slices.Repeat([]float64{1 / unit}, layout.Lmax+1)
	top, err := topEigenvalue(ctx, len(components)*layout.Modes, func(dst, src []float64) {
		work.Apply(weights, &window{layout, dst, leading(components), gain, false}, &window{layout, src, leading(components), gain, false})
	})
	o.topEigenvalue = top * unit * unit
	return o, err
}

// weigh multiplies pixels by W^½ in place.
func (o *observation) weigh(pixels []float64) []float64 {
	for part := range slices.Chunk(pixels, len(o.rootWeights)) {
		floats.Mul(part, o.rootWeights)
	}
	return pixels
}

// removeTemplates projects twice, since a large monopole leaves rounding behind.
func (o *observation) removeTemplates(pixels []float64) {
	for range 2 {
		for _, q := range o.basis {
			floats.AddScaled(pixels, -floats.Dot(q, pixels), q)
		}
	}
}

// absorb sets the gain and the templates, and adds the map's share to b, χ² and the degrees of freedom.
func (o *observation) absorb(m *Model, observed *Map, work *sht.Workspace) {
	o.gain = floats.MulTo(make([]float64, m.Lmax+1), observed.Transfer, m.Unwhiten[o.components[0]])
	pixels := make([]float64, len(observed.Data))
	for template := range slices.Chunk(observed.Templates, len(pixels)) {
		q := o.weigh(slices.Clone(template))
		before := floats.Norm(q, 2)
		o.removeTemplates(q)
		if after := floats.Norm(q, 2); after > redundantTemplate*before {
			floats.Scale(1/after, q)
			image := make([]float64, len(o.components)*m.Modes)
			copy(pixels, q)
			work.Adjoint(o.plan, &window{&m.Layout, image, leading(o.components), o.gain, false}, o.weigh(pixels))
			o.basis, o.images = append(o.basis, q), append(o.images, image)
		}
	}
	copy(pixels, observed.Data)
	o.removeTemplates(o.weigh(pixels))
	m.DataChi2 += floats.Dot(pixels, pixels)
	work.Adjoint(o.plan, &window{&m.Layout, m.B, o.components, o.gain, true}, o.weigh(pixels))
	seen := floats.Count(func(w float64) bool { return w > 0 }, o.rootWeights)
	m.Freedom += seen*(len(pixels)/len(o.rootWeights)) - len(o.basis)
}
