package main

import (
	"context"
	"fmt"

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

// newModel takes four buffers for each map: its data, inverse variance and templates, and the sums of its points' weights.
func newModel(args modelArgs, buffers [][]float64) (any, error) {
	if len(buffers) != 4*len(args.Maps) {
		return nil, fmt.Errorf("got %d arrays for %d maps", len(buffers), len(args.Maps))
	}
	for i := range args.Maps {
		m := &args.Maps[i]
		if m.Data, m.InvVar, m.Templates = buffers[4*i], buffers[4*i+1], buffers[4*i+2]; m.Points != nil {
			m.Points.Values = buffers[4*i+3]
		}
	}
	planned := &plannedModel{}
	planned.job = startJob(func(ctx context.Context) (err error) {
		planned.model, err = model.New(ctx, &args.Spec, parallel.NewTeam(args.Threads))
		return err
	})
	return keep(planned), nil
}

func init() {
	register("model.new", newModel)
	register("model.describe", func(args handle, _ [][]float64) (any, error) {
		m, err := findModel(args.Handle)
		if err != nil {
			return nil, err
		}
		return map[string]any{"freedoms": m.Freedoms}, nil
	})
	register("healpix.window", func(args struct{ Nside, Lmax, Spin int }, _ [][]float64) (any, error) {
		return healpix.PixelWindow(args.Nside, args.Lmax, args.Spin), nil
	})
}
