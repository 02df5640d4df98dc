package model

import (
	"context"
	"fmt"
	"math"
	"slices"

	"almanac/gocore/parallel"
	"almanac/gocore/sht"
)

// D exceeds the estimated top eigenvalue of H by this factor.
const margin = 1.05

// Model is the likelihood in whitened units, and the division of the spectra into cells.
type Model struct {
	Layout
	Components int
	Bands      int
	Cells      []Cell
	Q          float64
	B          []float64
	DataChi2   float64     // χ² at a = 0
	Freedom    int         // observed values, less the templates that were projected out
	Unwhiten   [][]float64 // [component][l]: 1/√D_l
	Units      []float64   // an array of spectra: from whitened values to the data's units
	Pseudo     []float64   // an array of spectra: the data's own power, noise included
	Outputs    []Output

	traces       []float64 // of H over each cell, as an array of spectra
	groups       [][]int
	observations []*observation
	plans        map[[2]int]*sht.Plan
}

// Size is the length of a vector of coefficients.
func (m *Model) Size() int { return m.Components * m.Modes }

// New plans the transforms and computes D and b. It gives up when ctx is cancelled.
func New(ctx context.Context, spec *Spec, team *parallel.Team) (*Model, error) {
	if err := spec.validate(); err != nil {
		return nil, err
	}
	m := &Model{Layout: NewLayout(spec.Lmax), Q: spec.Q, groups: spec.Groups, plans: map[[2]int]*sht.Plan{}}
	m.Components = len(slices.Concat(spec.Groups...))
	m.divideIntoCells(spec.Edges)
	work := sht.NewWorkspace(team)
	for _, observed := range spec.Maps {
		field := spec.Fields[observed.Field]
		plan, err := m.plan(observed.Nside, field.Spin, team)
		if err != nil {
			return nil, err
		}
		o, err := newObservation(ctx, &m.Layout, plan, field.Components, &observed, team, work)
		if err != nil {
			return nil, err
		}
		o.adds = slices.ContainsFunc(m.observations, func(other *observation) bool { return other.components[0] == o.components[0] })
		m.observations = append(m.observations, o)
	}
	if err := m.whiten(spec); err != nil {
		return nil, err
	}
	m.B = make([]float64, m.Size())
	for i, o := range m.observations {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		o.absorb(m, &spec.Maps[i], work)
	}
	if !(m.DataChi2 < 1e100) {
		return nil, fmt.Errorf("the data are %g noise deviations from zero; give the maps and their noise in the same units", math.Sqrt(m.DataChi2))
	}
	m.estimatePseudoSpectra()
	m.sumTraces()
	return m, m.planOutputs(spec.Fields, team)
}

func (m *Model) plan(nside, spin int, team *parallel.Team) (plan *sht.Plan, err error) {
	if plan = m.plans[[2]int{nside, spin}]; plan == nil {
		if plan, err = sht.NewPlan(nside, m.Lmax, spin, team); err != nil {
			return nil, err
		}
		plan.PlanRings(team)
		m.plans[[2]int{nside, spin}] = plan
	}
	return plan, nil
}

func (m *Model) divideIntoCells(edges []int) {
	spectra, bands := 0, len(edges)-1
	m.Bands = bands
	for g, members := range m.groups {
		for band := range bands {
			from, to := edges[band], edges[band+1]
			m.Cells = append(m.Cells, Cell{members, band, from, to, float64(to*to - from*from), g, spectra, bands})
		}
		spectra += len(members) * (len(members) + 1) / 2
	}
	m.Units = make([]float64, spectra*bands)
}

// whiten sets D_l = margin·Σ λ B_l² over a field's maps, raised within each band until shape_l·D_l is constant.
func (m *Model) whiten(spec *Spec) error {
	bound := make([][]float64, m.Components)
	for c := range bound {
		bound[c] = make([]float64, m.Lmax+1)
		m.Unwhiten = append(m.Unwhiten, make([]float64, m.Lmax+1))
	}
	for i, o := range m.observations {
		for _, c := range o.components {
			for l, beam := range spec.Maps[i].Transfer {
				bound[c][l] += margin * o.topEigenvalue * beam * beam * spec.Shape[l]
			}
		}
	}
	for _, cell := range m.Cells {
		var roots []float64
		for i, c := range cell.Components {
			level := slices.Max(bound[c][cell.From:cell.To])
			if !(level > 1e-250 && level < 1e250) {
				return fmt.Errorf("at l = %d the beam squared over the noise power is %g; lower lmax or rescale the maps", cell.From, level)
			}
			roots = append(roots, math.Sqrt(level))
			for l := cell.From; l < cell.To; l++ {
				m.Unwhiten[c][l] = math.Sqrt(spec.Shape[l] / level)
			}
			for j := range i + 1 {
				m.Units[cell.Index(i, j)] = 1 / (roots[i] * roots[j])
			}
		}
	}
	return nil
}

// CheckProper reports a band with too few modes for its posterior to be normalisable.
func (m *Model) CheckProper() error {
	for _, cell := range m.Cells {
		if n := float64(cell.N()); cell.Modes-2*m.Q <= 2*n || cell.Modes <= n {
			return fmt.Errorf("the band from l = %d has %g modes, too few for %g components; widen it", cell.From, cell.Modes, n)
		}
	}
	return nil
}
