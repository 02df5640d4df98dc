package main

import (
	"context"
	"fmt"
	"math"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/chain"
	"almanac/gocore/healpix"
	"almanac/gocore/model"
	"almanac/gocore/parallel"
)

// plannedModel is a model, once its job has finished.
type plannedModel struct {
	*job
	model *model.Model
}

func findModel(number int64) (*model.Model, error) {
	planned, err := find[*plannedModel](number)
	if err == nil {
		err = planned.finished()
	}
	if err != nil {
		return nil, err
	}
	return planned.model, nil
}

type modelArgs struct {
	model.Spec
	Threads int
}

// newModel takes four buffers for each map: its weights in pixels, its data and templates or else its points' b and
// images, and the sums of any points' weights.
func newModel(args modelArgs, buffers [][]float64) (any, error) {
	if len(buffers) != 4*len(args.Maps) {
		return nil, fmt.Errorf("got %d arrays for %d maps", len(buffers), len(args.Maps))
	}
	for i := range args.Maps {
		m, own := &args.Maps[i], buffers[4*i:]
		m.InvVar = own[0]
		if m.Points == nil {
			m.Data, m.Templates = own[1], own[2]
		} else {
			m.Points.B, m.Points.Images, m.Points.Values = own[1], own[2], own[3]
		}
	}
	planned := &plannedModel{}
	planned.job = startJob(func(ctx context.Context) (err error) {
		planned.model, err = model.New(ctx, &args.Spec, parallel.NewTeam(args.Threads))
		return err
	})
	return keep(planned), nil
}

type noiseArgs struct {
	Seed           uint64
	Chain, Threads int
}

func init() {
	register("model.new", newModel)
	register("model.describe", func(args handle, _ [][]float64) (any, error) {
		m, err := findModel(args.Handle)
		if err != nil {
			return nil, err
		}
		return map[string]any{"freedoms": m.Freedoms, "peak": min(m.Peak, math.MaxFloat64)}, nil
	})
	registerMethod("model.pseudo", func(planned *plannedModel, _ none, buffers [][]float64) (any, error) {
		if err := planned.finished(); err != nil {
			return nil, err
		}
		m, free := planned.model, planned.model.Space.FreeValues
		if err := sized(buffers, free, free); err != nil {
			return nil, err
		}
		floats.MulTo(buffers[0], m.Pseudo[:free], m.Units[:free])
		floats.MulTo(buffers[1], m.PseudoNoise[:free], m.Units[:free])
		return nil, nil
	})
	registerMethod("model.noise", func(planned *plannedModel, args noiseArgs, buffers [][]float64) (any, error) {
		err := planned.finished()
		if err == nil {
			err = sized(buffers, planned.model.Space.Size())
		}
		if err == nil {
			chain.DrawEta(buffers[0], planned.model.NewWorkspace(args.Threads), args.Seed, args.Chain)
		}
		return nil, err
	})
	register("healpix.window", func(args struct{ Nside, Lmax, Spin int }, _ [][]float64) (any, error) {
		return healpix.PixelWindow(args.Nside, args.Lmax, args.Spin), nil
	})
}
