// Package schedule is the default sampler: over-relaxed steps, with other moves between them. It chooses those from
// counts of work, never from a clock. Each move keeps the posterior, so any schedule is exact.
//
//	package      what it moves                          where it pays
//	overrelax    the spectra and the map, given v       everywhere
//	multilevel   the map, at fixed spectra              under the mask of a deep sky
//	bandmove     the spectra, with the hidden sky       on a small footprint, or for noise against zero
//	subcycle     the low bands and their map            there too, where those are above the noise
package schedule

import (
	"context"

	"almanac/gocore/bandmove"
	"almanac/gocore/internal/random"
	"almanac/gocore/model"
	"almanac/gocore/multilevel"
	"almanac/gocore/overrelax"
	"almanac/gocore/state"
	"almanac/gocore/subcycle"
)

// move changes a position, and keeps the posterior.
type move interface {
	Take(p model.Position, step int, key random.Key) error
	AddTo(s state.State)
}

// turn is a move's place in the schedule.
type turn struct {
	move
	due          func(step int) bool
	movesSpectra bool
}

// Sampler draws maps and band powers.
type Sampler struct {
	Overrelaxed *overrelax.Sampler

	work    *model.Workspace
	tuning  *Tuning
	key     random.Key
	repeats int
	turns   []turn
	deep    *multilevel.Move
	band    *bandmove.Move
	cycles  *subcycle.Move
}

// New returns a sampler that warms up for tune steps. The tuning must be prepared.
// Call Start, or restore its state and call Resume.
func New(w *model.Workspace, t *Tuning, tune int, key random.Key) (_ *Sampler, err error) {
	s := withMultilevel(w, t, tune, key)
	if s.Overrelaxed, err = overrelax.New(w, t.options(w.Model, tune*s.repeats), key); err != nil || t.Repeats > 0 {
		return s, err
	}
	dropped := func() bool { return false }
	if t.Fractions != nil {
		s.band = bandmove.New(w, t.footprint, tune, max(plainCost/min(seenShare(w.Model), smallShare), t.SlowestCost))
		s.turns, dropped = append(s.turns, turn{s.band, s.band.Due, true}), s.band.Dropped
	}
	if len(t.Cuts) > 0 { // they pay only beside the band move
		s.cycles, err = subcycle.New(w, t.Cuts, t.levels, t.options(w.Model, tune), cycleEvery, key.With(-1))
		s.turns = append(s.turns, turn{s.cycles, func(step int) bool { return step%cycleEvery == 0 && !dropped() }, true})
	}
	return s, err
}

func withMultilevel(w *model.Workspace, t *Tuning, tune int, key random.Key) *Sampler {
	s := &Sampler{work: w, tuning: t, key: key, repeats: max(t.Repeats, 1)}
	if t.Every > 0 {
		s.deep = multilevel.NewMove(w, t.ladder, t.Top, tune)
		s.turns = append(s.turns, turn{s.deep, func(step int) bool { return step%t.Every == 1 }, false})
	}
	return s
}

// AddTo lists what, with the step count, fixes every later step.
func (s *Sampler) AddTo(st state.State) {
	s.Overrelaxed.AddTo(st)
	for _, turn := range s.turns {
		turn.AddTo(st)
	}
}

// Start moves to a dispersed starting point.
func (s *Sampler) Start(ctx context.Context, key random.Key) error {
	err := s.Overrelaxed.Start(s.tuning.beginning(ctx, s.work.Model, s.deep), key)
	if s.cycles != nil {
		s.cycles.Start(s.Overrelaxed)
	}
	return err
}

// Resume prepares step number next from the state.
func (s *Sampler) Resume(next int) error { return s.Overrelaxed.Resume(next * s.repeats) }

// Step takes step number step, counted from the start of warm-up. If ctx is cancelled, it may give up before it begins.
func (s *Sampler) Step(ctx context.Context, step int) error {
	if p := s.Overrelaxed.Position(); s.band != nil && s.band.Due(step) && s.work.Factorable(p.Spectra) {
		if err := s.band.Prepare(ctx, p, step); err != nil {
			return err
		}
	}
	err := s.takeTurns(step)
	for inner := step * s.repeats; inner < (step+1)*s.repeats && err == nil; inner++ {
		err = s.Overrelaxed.Step(inner)
	}
	return err
}

func (s *Sampler) takeTurns(step int) error {
	p, released, newSpectra := s.Overrelaxed.Position(), false, false
	for i, turn := range s.turns {
		if !turn.due(step) || (turn.movesSpectra && !s.work.Factorable(p.Spectra)) {
			continue
		}
		if !released {
			s.Overrelaxed.Release()
		}
		released, newSpectra = true, newSpectra || turn.movesSpectra
		if err := turn.Take(p, step, s.key.With(step).With(overrelax.Streams+i)); err != nil {
			return err
		}
	}
	if released {
		s.Overrelaxed.Hold(newSpectra)
	}
	return nil
}
