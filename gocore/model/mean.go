package model

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/harmonic"
	"almanac/gocore/parallel"
	"almanac/gocore/sht"
)

// weighting is a map's weights as they were given, which can be laid out for any lmax up to the model's.
type weighting struct {
	invVar []float64
	points *Points
}

func (w weighting) plan(plan *sht.Plan, team *parallel.Team) (*sht.Weights, error) {
	if w.points == nil {
		return plan.NewWeights(w.invVar, team)
	}
	return plan.NewRingWeights(&w.points.RingSums, w.points.Scale, team)
}

// values are linear in the weights, once they are multiplied by the scale.
func (w weighting) values() (_ []float64, scale float64) {
	if w.points == nil {
		return w.invVar, 1
	}
	return w.points.Values, w.points.Scale
}

// addsTo reports whether two maps' weights are of one spin, and given at the same places.
func (o *observation) addsTo(other *observation) bool {
	a, b := o.weighting, other.weighting
	if o.plan.Spin != other.plan.Spin || o.points != other.points {
		return false
	}
	if !o.points {
		return o.plan == other.plan && len(a.invVar) == len(b.invVar)
	}
	return slices.Equal(a.points.Colatitudes, b.points.Colatitudes) && len(a.points.Values) == len(b.points.Values)
}

// meanOf returns the first map with the mean of all their weights, each scaled to its sum.
func meanOf(maps []*observation, team *parallel.Team) (_ observation, err error) {
	o := *maps[0]
	if len(maps) == 1 {
		return o, nil
	}
	first, _ := o.weighting.values()
	sums := make([]float64, len(first))
	for _, other := range maps {
		values, scale := other.weighting.values()
		floats.AddScaled(sums, scale*o.pixels.SumOfWeights()/other.pixels.SumOfWeights()/float64(len(maps)), values)
	}
	mean := weighting{invVar: sums}
	if o.points {
		mean.points = &Points{RingSums: sht.RingSums{Colatitudes: o.weighting.points.Colatitudes, Values: sums}, Scale: 1}
	}
	o.weights, err = mean.plan(o.plan, team)
	return o, err
}

// Mean returns a model in which every field of one spin is seen once, with the same beam and weights, and no templates.
// Those are the mean of the most maps that can be averaged. It serves Apply and Traces alone, and sees no isotropic noise.
func (m *Model) Mean(team *parallel.Team) (*Model, error) {
	mean, gain := &Model{Space: m.Space}, make([]float64, m.Lmax+1)
	for _, o := range m.observations {
		level := o.pixels.SumOfWeights() / float64(len(m.Fields))
		for l := range gain {
			gain[l] = math.Hypot(gain[l], math.Sqrt(level)*o.Gain[l])
		}
	}
	typical := map[int]observation{}
	for _, field := range m.Fields {
		o, found := typical[field.Spin]
		if !found {
			var most []*observation
			for _, first := range m.observations {
				alike := slices.DeleteFunc(slices.Clone(m.observations), func(o *observation) bool { return !o.addsTo(first) })
				if first.plan.Spin == field.Spin && len(alike) > len(most) {
					most = alike
				}
			}
			var err error
			if o, err = meanOf(most, team); err != nil {
				return nil, err
			}
			typical[field.Spin] = o
		}
		o.Channel = Channel{Signal: field.Components, Gain: floats.ScaleTo(make([]float64, len(gain)), 1/math.Sqrt(o.pixels.SumOfWeights()), gain)}
		o.terms, o.images = harmonic.TermsOf(o.Signal, o.Gain, false), nil
		mean.observations = append(mean.observations, &o)
	}
	mean.sumTraces()
	return mean, nil
}
