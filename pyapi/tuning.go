package main

import (
	"context"

	"almanac/gocore/model"
	"almanac/gocore/schedule"
)

// tunedModel is a model with its tuning, once the job has finished.
type tunedModel struct {
	*job
	model  *model.Model
	tuning *schedule.Tuning
}

type tuningArgs struct {
	Model   int64
	Threads int
}

func newTuning(args tuningArgs, _ [][]float64) (any, error) {
	m, err := findModel(args.Model)
	if err != nil {
		return nil, err
	}
	tuned := &tunedModel{model: m}
	tuned.job = startJob(func(ctx context.Context) (err error) {
		tuned.tuning, err = schedule.Tune(ctx, m.NewWorkspace(args.Threads))
		return err
	})
	return keep(tuned), nil
}

func init() {
	register("tuning.new", newTuning)
	registerMethod("tuning.describe", func(tuned *tunedModel, _ none, _ [][]float64) (any, error) {
		err := tuned.finished()
		return tuned.tuning, err
	})
}
