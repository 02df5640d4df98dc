package model

import (
	"slices"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/harmonic"
	"almanac/gocore/model/internal/pixel"
	"almanac/gocore/parallel"
	"almanac/gocore/sht"
)

// observation is one map's share of H: Tᵀ Yᵀ W Y T − U Uᵀ. T adds the field, times its beam, to the map's own
// isotropic noise; U = Tᵀ Yᵀ R Q, where R Rᵀ = W and Q spans the templates.
type observation struct {
	Channel
	source        source
	pixels        *pixel.Whitener // of its weights in pixels, or of a coarse view of them
	plan          *sht.Plan
	weights       *sht.Weights
	adds          bool // an earlier map sees the same field
	topEigenvalue float64
	terms         []harmonic.Term // T: the signal's, then the noise's
	blind         bool            // to the monopole and dipole
	images        [][]float64     // columns of U, over the terms' components
	b             []float64       // this map's share of b, over the same
	dataChi2      float64
}

func newObservation(plan *sht.Plan, precision sht.Precision, channel Channel, observed *Map, team *parallel.Team) (*observation, error) {
	source := observed.source()
	weights, err := source.planWeights(plan, precision, team)
	return &observation{
		Channel: channel, pixels: pixel.NewWhitener(observed.InvVar, observed.Nside), plan: plan,
		source: source, weights: weights,
	}, err
}

// eachRun visits the runs of a full vector that this map sees, with their places in a packed one.
func (o *observation) eachRun(modes int, visit func(first, packedFirst, size int)) {
	visit(o.Signal[0]*modes, 0, len(o.Signal)*modes)
	if len(o.Noise) > 0 {
		visit(o.Noise[0]*modes, len(o.Signal)*modes, len(o.Noise)*modes)
	}
}

func (o *observation) addPacked(modes int, dst, packed []float64) {
	o.eachRun(modes, func(first, packedFirst, size int) { floats.Add(dst[first:][:size], packed[packedFirst:][:size]) })
}

// sees reports whether it does any of the components.
func (o *observation) sees(components []int) bool {
	return slices.ContainsFunc(o.terms, func(t harmonic.Term) bool { return slices.Contains(components, t.Component) })
}

func (m *Model) sharesField(o *observation) bool {
	return slices.ContainsFunc(m.observations, func(other *observation) bool { return other != o && other.Signal[0] == o.Signal[0] })
}

// absorb sets the gains and the templates, and adds the map's share to b, χ² and the degrees of freedom.
func (o *observation) absorb(m *Model, observed *Map, team *parallel.Team, work *sht.Workspace) {
	o.Gain = floats.MulTo(make([]float64, m.Space.Lmax+1), observed.Transfer, m.Unwhiten[o.Signal[0]])
	o.terms = harmonic.TermsOf(o.Signal, o.Gain, o.adds)
	for slot, c := range o.Noise {
		o.terms = append(o.terms, harmonic.Term{Slot: slot, Component: c, Gain: m.Unwhiten[c]})
	}
	if !m.sharesField(o) && (len(o.Noise) == 0 || len(m.observations) == 1) { // it is one run of the whole
		o.b = m.B[o.Signal[0]*m.Space.Modes:][:len(o.terms)*m.Space.Modes]
	}
	o.blind = observed.Dipole
	o.source.absorb(m, o, observed, team, work)
	m.DataChi2 += o.dataChi2
}
