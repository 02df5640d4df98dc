// Package subcycle takes many over-relaxed steps on the low multipoles, where H is cheap, with the rest of the sky held fixed.
//
// Below a cut, H is the whole one's leading block, so it too lies between 0 and I, and b becomes b − Ha + H_low·a_low.
// That is an exact Gibbs block, with a u and an η of its own.
package subcycle

import (
	"fmt"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/internal/random"
	"almanac/gocore/model"
	"almanac/gocore/overrelax"
)

// level is one cut's sampler. It is released between visits.
type level struct {
	*overrelax.Sampler
	Cut
	price float64
}

// Move visits each level in turn, from the finest down.
type Move struct {
	*model.Workspace
	levels []level
	every  int
}

// New takes each cut's model, which it does not change. The move is made on one step in every so many.
func New(w *model.Workspace, cuts []Cut, models []*model.Model, options overrelax.Options, every int, key random.Key) (*Move, error) {
	m := &Move{Workspace: w, every: every}
	for i, cut := range cuts {
		own, scaled := *models[i], options
		own.B, scaled.Tune = own.NewVector(), options.Tune/every*cut.Steps
		sampler, err := overrelax.New(w.For(&own), scaled, key.With(i))
		if err != nil {
			return nil, err
		}
		m.levels = append(m.levels, level{sampler, cut, Price(&own, w.Model)})
	}
	return m, nil
}

// State lists each level's u, η and frictions.
func (m *Move) State() map[string][]float64 {
	state := map[string][]float64{}
	for i, v := range m.levels {
		for _, name := range []string{"auxiliary", "data_noise", "friction"} {
			state[fmt.Sprintf("level_%d_%s", i, name)] = v.State()[name]
		}
	}
	return state
}

func take(own, wider []float64) { copy(own, wider) }
func give(own, wider []float64) { copy(wider, own) }

// Start gives each level the leading part of a whole η. Warm-up makes them independent.
func (m *Move) Start(eta []float64) {
	for _, v := range m.levels {
		v.EachRow(v.State()["data_noise"], &m.Layout, eta, take)
	}
}

// Take makes the move, at the cost of one whole H besides the levels' own.
func (m *Move) Take(p model.Position, step int, _ random.Key) error {
	above, from := m.Workspace, p
	for _, v := range m.levels {
		before := v.Applications
		if err := v.visit(above.Model, from, step/m.every*v.Steps); err != nil {
			return err
		}
		m.Applications += v.price * (v.Applications - before)
		if above, from = v.Workspace, v.Position(); !v.Factorable(from.Spectra) {
			return nil
		}
	}
	for _, v := range m.levels {
		own := v.Position()
		v.EachRow(own.A, &m.Layout, p.A, give)
		v.EachValue(m.Space, func(at, wider int) { p.Spectra[wider] = own.Spectra[at] })
	}
	m.FindResidual(p.Residual, p.A)
	return nil
}

func (v *level) visit(above *model.Model, from model.Position, first int) error {
	own := v.Position()
	v.EachRow(own.A, &above.Layout, from.A, take)
	v.EachRow(own.Residual, &above.Layout, from.Residual, take)
	v.EachValue(above.Space, func(at, wider int) { own.Spectra[at] = from.Spectra[wider] })
	v.Apply(v.B, own.A)
	floats.Sub(v.B, own.Residual)
	v.Hold(true)
	v.Prepare(first)
	for step := first; step < first+v.Steps; step++ {
		if err := v.Step(step); err != nil {
			return err
		}
	}
	v.Release()
	return nil
}
