// Package subcycle takes many over-relaxed steps on the low multipoles, where H is cheap, with the rest of the sky held fixed.
//
// Below a cut, H is the whole one's leading block, so it too lies between 0 and I, and b becomes b − Ha + H_low·a_low.
// That is an exact Gibbs block, with a u and an η of its own.
package subcycle

import (
	"fmt"

	"almanac/gocore/internal/random"
	"almanac/gocore/model"
	"almanac/gocore/overrelax"
	"almanac/gocore/state"
)

// level is one cut's sampler. It is released between visits.
type level struct {
	Cut
	work    *model.Workspace
	sampler *overrelax.Sampler
	price   float64
}

// Move visits each level in turn, from the finest down.
type Move struct {
	work   *model.Workspace
	levels []level
	every  int
}

// New takes each cut's model, which it does not change. The move is made on one step in every so many.
func New(w *model.Workspace, cuts []Cut, models []*model.Model, options overrelax.Options, every int, key random.Key) (*Move, error) {
	m := &Move{work: w, every: every}
	for i, cut := range cuts {
		own, ownOptions := *models[i], options
		own.B = own.Space.NewVector() // each visit sets it
		ownOptions.Tune = options.Tune / every * cut.Steps
		work := w.For(&own)
		sampler, err := overrelax.New(work, ownOptions, key.With(i))
		if err != nil {
			return nil, err
		}
		m.levels = append(m.levels, level{cut, work, sampler, Price(&own, w.Model)})
	}
	return m, nil
}

// AddTo lists what each level carries from one visit to the next.
func (m *Move) AddTo(s state.State) {
	for i, v := range m.levels {
		v.sampler.AddCarriedTo(s, fmt.Sprintf("level_%d_", i))
	}
}

func take(own, wider []float64) { copy(own, wider) }
func give(own, wider []float64) { copy(wider, own) }

// Start gives each level the leading part of the whole sampler's η. Warm-up makes them independent.
func (m *Move) Start(whole *overrelax.Sampler) {
	for _, v := range m.levels {
		v.work.Space.EachRow(v.sampler.Eta(), &m.work.Space.Layout, whole.Eta(), take)
	}
}

// Take makes the move, at the cost of one whole H besides the levels' own.
func (m *Move) Take(p model.Position, step int, _ random.Key) error {
	above, from := m.work, p
	for _, v := range m.levels {
		before := v.work.Applications
		if err := v.visit(above.Model, from, step/m.every*v.Steps); err != nil {
			return err
		}
		m.work.Applications += v.price * (v.work.Applications - before)
		above, from = v.work, v.sampler.Position()
		if !v.work.Factorable(from.Spectra) {
			return nil
		}
	}
	for _, v := range m.levels { // each overwrites a part of what the one above gave
		own := v.sampler.Position()
		v.work.Space.EachRow(own.A, &m.work.Space.Layout, p.A, give)
		v.work.Space.EachValue(m.work.Space, func(at, wider int) { p.Spectra[wider] = own.Spectra[at] })
	}
	m.work.FindResidual(p.Residual, p.A)
	return nil
}

// visit takes the level's steps, numbered from first, starting from the position of the model above.
func (v *level) visit(above *model.Model, from model.Position, first int) error {
	own, space := v.sampler.Position(), v.work.Space
	space.EachRow(own.A, &above.Space.Layout, from.A, take)
	space.EachRow(own.Residual, &above.Space.Layout, from.Residual, take)
	space.EachValue(above.Space, func(at, wider int) { own.Spectra[at] = from.Spectra[wider] })
	v.work.Apply(v.work.B, own.A)
	v.work.AddScaled(v.work.B, -1, own.Residual)
	v.sampler.Hold(true)
	v.sampler.Prepare(first)
	for step := first; step < first+v.Steps; step++ {
		if err := v.sampler.Step(step); err != nil {
			return err
		}
	}
	v.sampler.Release()
	return nil
}
