package model

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"almanac/gocore/harmonic"
	"almanac/gocore/parallel"
	"almanac/gocore/sht"
)

// Model is the likelihood in whitened units.
type Model struct {
	Space       *harmonic.Space // its components are the fields', then those of the maps' isotropic noise
	Q           float64
	B           []float64
	DataChi2    float64     // χ² at a = 0
	Freedoms    []int       // of each map: observed values, less the templates that were projected out
	Unwhiten    [][]float64 // [component][l]: 1/√D_l
	Units       []float64   // an array of spectra: from whitened values to the data's units
	Pseudo      []float64   // an array of spectra: the data's own power, noise included
	PseudoNoise []float64   // an array of spectra: the part of Pseudo that white noise gives
	Peak        float64     // about the largest signal-to-noise of a multipole, where the data are deepest
	Given       []float64   // an array of spectra: those of the known cells
	Floor       []float64   // an array of spectra: the diagonal N of the matching prior; nil for the flat one
	Traces      []float64   // an array of spectra: of H over each free cell
	Fields      []Field
	Shown       [2]int // the first and last multipoles of the posterior maps

	observations []*observation
	plans        map[planKey]*sht.Plan
}

type planKey struct{ nside, lmax, spin int }

// New plans the transforms and computes D and b. It gives up when ctx is cancelled.
func New(ctx context.Context, spec *Spec, team *parallel.Team) (*Model, error) {
	if err := spec.validate(); err != nil {
		return nil, err
	}
	channels, groups := spec.channels()
	m := &Model{
		Space: harmonic.NewSpace(spec.Lmax, groups, len(spec.Groups), spec.Edges),
		Q:     spec.Q, Fields: spec.Fields, Shown: cmp.Or(spec.Shown, [2]int{2, spec.Lmax}), plans: map[planKey]*sht.Plan{},
	}
	m.Space.Tie(spec.Tied)
	work, relief := m.workspaceOn(team), spec.relief()
	for i, observed := range spec.Maps {
		field := spec.Fields[observed.Field]
		plan, err := m.plan(observed.source().nside(field), m.Space.Lmax, field.Spin)
		if err != nil {
			return nil, err
		}
		o, err := newObservation(plan, spec.Precision, channels[i], &observed, team)
		if err = cmp.Or(err, ctx.Err()); err != nil {
			return nil, err
		}
		o.adds = slices.ContainsFunc(m.observations, func(other *observation) bool { return other.Signal[0] == o.Signal[0] })
		m.observations = append(m.observations, o)
	}
	if err := work.findTopEigenvalues(ctx, relief); err != nil {
		return nil, err
	}
	if err := m.whiten(spec, relief); err != nil {
		return nil, err
	}
	m.B = make([]float64, m.Space.Size())
	for i, o := range m.observations {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		o.absorb(m, &spec.Maps[i], team, work.Transform)
	}
	if !(m.DataChi2 < 1e100) {
		return nil, fmt.Errorf("the data are %g noise deviations from zero; give the maps and their noise in the same units", math.Sqrt(m.DataChi2))
	}
	work.sumTraces()
	work.estimatePseudoSpectra()
	for _, f := range spec.Fields {
		for _, spin := range []int{0, f.Spin} {
			plan, err := m.plan(f.Nside, m.Shown[1], spin)
			if err != nil {
				return nil, err
			}
			plan.PlanPixels(team)
		}
	}
	return m, nil
}

// Reduce returns the b of other data, which are given for each map as in its Spec.
func (w *Workspace) Reduce(data [][]float64) ([]float64, error) {
	if len(data) != len(w.observations) {
		return nil, fmt.Errorf("model: got data for %d of %d maps", len(data), len(w.observations))
	}
	b := w.Space.NewVector()
	for i, o := range w.observations {
		if want := o.source.dataLen(); len(data[i]) != want {
			return nil, fmt.Errorf("model: map %d has %d values, want %d", i, len(data[i]), want)
		}
		o.source.reduce(w, o, b, data[i])
	}
	return b, nil
}

// Plan is the model's own, or nil. There is one for each map, and those of each field's posterior maps, which end at Shown.
func (m *Model) Plan(nside, lmax, spin int) *sht.Plan { return m.plans[planKey{nside, lmax, spin}] }

func (m *Model) plan(nside, lmax, spin int) (plan *sht.Plan, err error) {
	if plan = m.Plan(nside, lmax, spin); plan == nil {
		if plan, err = sht.NewPlan(nside, lmax, spin); err != nil {
			return nil, err
		}
		m.plans[planKey{nside, lmax, spin}] = plan
	}
	return plan, nil
}

// FieldComponents is how many come before those of the maps' isotropic noise.
func (m *Model) FieldComponents() (count int) {
	for _, f := range m.Fields {
		count += len(f.Components)
	}
	return count
}
