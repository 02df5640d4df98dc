package model

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/harmonic"
	"almanac/gocore/parallel"
)

// addsTo reports whether two maps' weights are of one spin, and given at the same places.
func (o *observation) addsTo(other *observation) bool {
	return o.plan.Spin == other.plan.Spin && o.source.samePlaces(other.source)
}

// meanOf returns the first map with the mean of all their weights, each scaled to its sum.
func (m *Model) meanOf(maps []*observation, team *parallel.Team) (_ observation, err error) {
	o := *maps[0]
	if len(maps) == 1 {
		return o, nil
	}
	sums, loops := make([]float64, o.source.weightCount()), m.Space.NewLoops(team)
	for _, other := range maps {
		factor := o.pixels.SumOfWeights() / other.pixels.SumOfWeights() / float64(len(maps))
		loops.EachRange(len(sums), func(from, to int) { other.source.addWeights(sums[from:to], factor, from) })
	}
	o.weights, err = o.source.withWeights(sums).planWeights(o.plan, o.weights.Precision(), team)
	return o, err
}

// Mean returns a model in which every field of one spin is seen once, with the same beam and weights, and no templates.
// Those are the mean of the most maps that can be averaged. It serves Apply and Traces alone, and sees no isotropic noise.
func (m *Model) Mean(team *parallel.Team) (*Model, error) {
	mean, gain := &Model{Space: m.Space}, make([]float64, m.Space.Lmax+1)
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
			if o, err = m.meanOf(most, team); err != nil {
				return nil, err
			}
			typical[field.Spin] = o
		}
		o.Channel = Channel{Signal: field.Components, Gain: floats.ScaleTo(make([]float64, len(gain)), 1/math.Sqrt(o.pixels.SumOfWeights()), gain)}
		o.terms, o.images = harmonic.TermsOf(o.Signal, o.Gain, false), nil
		mean.observations = append(mean.observations, &o)
	}
	mean.workspaceOn(team).sumTraces()
	return mean, nil
}
