package main

import (
	"context"
	"errors"

	"almanac/gocore/harmonic"
	"almanac/gocore/overrelax"
	"almanac/gocore/schedule"
)

// registerGuided adds a command whose buffers are the spectra and room for two numbers, which may be infinite.
func registerGuided(name string, do func(g *schedule.Guided, spectra []float64) (float64, float64, error)) {
	registerMethod(name, func(g *schedule.Guided, _ none, buffers [][]float64) (_ any, err error) {
		if err = sized(buffers, g.Values(), 2); err == nil {
			buffers[1][0], buffers[1][1], err = do(g, buffers[0])
		}
		return nil, err
	})
}

type guidedArgs struct {
	Tuning               int64
	Seed                 uint64
	Chain, Tune, Threads int
	Bands                harmonic.BandRange // that the caller moves
}

// guidedStart is the job that makes a guided chain.
type guidedStart struct {
	*job
	chain *schedule.Guided // nil if the spectra were indefinite
}

func startGuided(args guidedArgs, buffers [][]float64) (any, error) {
	tuned, err := find[*tunedModel](args.Tuning)
	if err == nil {
		err = tuned.finished()
	}
	if err == nil {
		err = sized(buffers, tuned.model.FreeValues/tuned.model.Bands*args.Bands.Len())
	}
	if err != nil {
		return nil, err
	}
	start := new(guidedStart)
	start.job = startJob(func(ctx context.Context) error {
		w := tuned.model.NewWorkspace(args.Threads)
		err := tuned.tuning.Prepare(ctx, w)
		if err == nil {
			start.chain, err = schedule.NewGuided(ctx, w, tuned.tuning, args.Bands, buffers[0], args.Tune, args.Seed, args.Chain)
		}
		if errors.Is(err, overrelax.ErrIndefinite) {
			return nil
		}
		return err
	})
	return keep(start), nil
}

func init() {
	register("guided.new", startGuided)
	registerMethod("guided.chain", func(start *guidedStart, _ none, _ [][]float64) (any, error) {
		if err := start.finished(); err != nil || start.chain == nil {
			return nil, err
		}
		return keep(start.chain), nil
	})
	registerMethod("guided.learn", func(g *schedule.Guided, _ none, _ [][]float64) (any, error) {
		if solve := g.Learn(); solve != nil {
			return keep(startJob(solve)), nil
		}
		return nil, nil
	})
	registerMethod("guided.scale", func(g *schedule.Guided, _ none, _ [][]float64) (any, error) { return g.Scale(), nil })
	registerMethod("guided.settle", func(g *schedule.Guided, _ none, buffers [][]float64) (any, error) {
		if err := sized(buffers, g.Values()); err != nil {
			return nil, err
		}
		taken, chance := g.Settle(buffers[0])
		return []any{taken, chance}, nil
	})
	registerMethod("guided.begin", func(g *schedule.Guided, _ none, _ [][]float64) (any, error) { return nil, g.Begin() })
	registerGuided("guided.finish", (*schedule.Guided).Finish)
	registerGuided("guided.likelihood", func(g *schedule.Guided, spectra []float64) (float64, float64, error) {
		return g.LogLikelihood(spectra), 0, nil
	})
}
