package main

import (
	"context"
	"errors"
	"maps"
	"slices"

	"almanac/gocore/harmonic"
	"almanac/gocore/overrelax"
	"almanac/gocore/schedule"
)

type guidedArgs struct {
	Tuning               int64
	Seed                 uint64
	Chain, Tune, Threads int
	Bands                harmonic.BandRange // that the caller moves
}

// startGuided makes a chain, or nothing if the spectra are indefinite.
func startGuided(args guidedArgs, buffers [][]float64) (any, error) {
	tuned, err := find[*tunedModel](args.Tuning)
	if err == nil {
		err = tuned.finished()
	}
	if err == nil {
		space := tuned.model.Space
		err = sized(buffers, space.FreeValues/space.Bands*args.Bands.Len())
	}
	if err != nil {
		return nil, err
	}
	return startMaking(func(ctx context.Context) (*schedule.Guided, error) {
		w := tuned.model.NewWorkspace(args.Threads)
		if err := tuned.tuning.Prepare(ctx, w); err != nil {
			return nil, err
		}
		g, err := schedule.NewGuided(ctx, w, tuned.tuning, args.Bands, buffers[0], args.Tune, args.Seed, args.Chain)
		if errors.Is(err, overrelax.ErrIndefinite) {
			return nil, nil
		}
		return g, err
	}), nil
}

// phase is either of a guided chain's.
type phase interface {
	Values() int
	LogLikelihood(spectra []float64) float64
}

// registerEnd adds the command that ends a phase, and closes its handle. Its buffers are the spectra and room for two
// numbers, which may be infinite.
func registerEnd[P phase](name string, end func(p P, spectra []float64) (float64, float64, error)) {
	register(name, func(args handle, buffers [][]float64) (any, error) {
		p, err := find[P](args.Handle)
		if err == nil {
			err = sized(buffers, p.Values(), 2)
		}
		if err == nil {
			objects.Delete(args.Handle)
			buffers[1][0], buffers[1][1], err = end(p, buffers[0])
		}
		return nil, err
	})
}

// transferState copies a chain's named arrays to the buffers, which are in the order of their names, or from them.
func transferState(g *schedule.Guided, args struct{ Restore bool }, buffers [][]float64) (any, error) {
	fields := g.State()
	arrays := fields.Arrays()
	names, lengths := slices.Sorted(maps.Keys(arrays)), []int{}
	for _, name := range names {
		lengths = append(lengths, len(arrays[name]))
	}
	if err := sized(buffers, lengths...); err != nil {
		return nil, err
	}
	for i, name := range names {
		if args.Restore {
			copy(arrays[name], buffers[i])
		} else {
			copy(buffers[i], arrays[name])
		}
	}
	if !args.Restore {
		return nil, nil
	}
	fields.Restore(arrays)
	return nil, g.Resume()
}

func init() {
	registerMethod("guided.transfer", transferState)
	registerMethod("guided.lengths", func(g *schedule.Guided, _ none, _ [][]float64) (any, error) {
		lengths := map[string]int{}
		for name, array := range g.State().Arrays() {
			lengths[name] = len(array)
		}
		return lengths, nil
	})
	register("guided.new", startGuided)
	registerMethod("guided.scales", func(g *schedule.Guided, _ none, _ [][]float64) (any, error) { return g.Scales(), nil })
	registerMethod("guided.scaling", func(g *schedule.Guided, _ none, _ [][]float64) (any, error) {
		return startMaking(g.BeginScaling), nil
	})
	registerMethod("guided.marginal", func(g *schedule.Guided, _ none, _ [][]float64) (any, error) {
		marginal, err := g.BeginMarginal()
		if err != nil {
			return nil, err
		}
		return keep(marginal), nil
	})
	registerMethod("phase.likelihood", func(p phase, _ none, buffers [][]float64) (any, error) {
		err := sized(buffers, p.Values(), 1)
		if err == nil {
			buffers[1][0] = p.LogLikelihood(buffers[0])
		}
		return nil, err
	})
	registerEnd("marginal.end", (*schedule.Marginal).End)
	registerEnd("scaling.end", func(s *schedule.Scaling, spectra []float64) (taken, chance float64, _ error) {
		moved, chance := s.End(spectra)
		if moved {
			taken = 1
		}
		return taken, chance, nil
	})
}
