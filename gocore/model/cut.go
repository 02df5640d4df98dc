package model

import (
	"fmt"
	"slices"

	"almanac/gocore/harmonic"
	"almanac/gocore/parallel"
	"almanac/gocore/sht"
)

// Cut returns the model of the multipoles up to lmax, as if those above were zero. It keeps the whitening, so its H is
// this one's leading block. It has no posterior maps, and no χ² of each map.
func (m *Model) Cut(lmax int, team *parallel.Team) (*Model, error) {
	if lmax < 2 || lmax > m.Space.Lmax {
		return nil, fmt.Errorf("model: cannot cut lmax %d to %d", m.Space.Lmax, lmax)
	}
	cut := &Model{Space: m.Space.Cut(lmax), Q: m.Q, DataChi2: m.DataChi2, Freedoms: m.Freedoms, plans: map[planKey]*sht.Plan{}}
	cut.B = cut.Space.CutVector(&m.Space.Layout, m.B)
	cut.Units, cut.Given, cut.Floor = cut.Space.CutSpectra(m.Space, m.Units), cut.Space.CutSpectra(m.Space, m.Given), cut.Space.CutSpectra(m.Space, m.Floor)
	for _, factors := range m.Unwhiten {
		cut.Unwhiten = append(cut.Unwhiten, factors[:lmax+1])
	}
	for _, whole := range m.observations {
		o, err := whole.cut(&m.Space.Layout, cut, team)
		if err != nil {
			return nil, err
		}
		cut.observations = append(cut.observations, o)
	}
	cut.workspaceOn(team).sumTraces()
	return cut, nil
}

func (o observation) cut(whole *harmonic.Layout, m *Model, team *parallel.Team) (_ *observation, err error) {
	if o.plan, err = m.plan(o.plan.Nside, m.Space.Lmax, o.plan.Spin); err != nil {
		return nil, err
	}
	o.Gain, o.terms, o.images, o.b = o.Gain[:m.Space.Lmax+1], slices.Clone(o.terms), slices.Clone(o.images), nil
	for i := range o.terms {
		o.terms[i].Gain = o.terms[i].Gain[:m.Space.Lmax+1]
	}
	for i, image := range o.images {
		o.images[i] = m.Space.CutVector(whole, image)
	}
	o.weights, err = o.source.planWeights(o.plan, o.weights.Precision(), team)
	return &o, err
}
