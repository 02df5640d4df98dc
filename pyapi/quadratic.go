package main

import (
	"context"
	"errors"

	"almanac/gocore/parallel"
	"almanac/gocore/quadratic"
)

// plannedEstimator is an estimator, once its job has finished.
type plannedEstimator struct {
	*job
	estimator *quadratic.Estimator
}

type estimatorArgs struct {
	quadratic.Spec
	Model int64
	Cut   int // the model's lmax is lowered to this; 0 for the whole model
}

// newEstimator takes the roots, the totals and the bases as buffers.
func newEstimator(args estimatorArgs, buffers [][]float64) (any, error) {
	m, err := findModel(args.Model)
	if err != nil {
		return nil, err
	}
	if len(buffers) != 3 {
		return nil, errors.New("an estimator needs three arrays")
	}
	args.Roots, args.Totals, args.Bases = buffers[0], buffers[1], buffers[2]
	planned := &plannedEstimator{}
	planned.job = startJob(func(ctx context.Context) (err error) {
		if args.Cut > 0 {
			if m, err = m.Cut(args.Cut, parallel.NewTeam(args.Threads)); err != nil {
				return err
			}
		}
		planned.estimator, err = quadratic.New(ctx, m, &args.Spec)
		return err
	})
	return keep(planned), nil
}

type sumArgs struct {
	quadratic.Dealing
	quadratic.Projections
	From, To, Threads int
}

type sum func(ctx context.Context, e *quadratic.Estimator, args sumArgs, buffers [][]float64) (quadratic.Cost, error)

// registerSum adds a command that starts a job, which needs so many buffers. Before them comes one for the cost.
func registerSum(name string, results int, do sum) {
	registerMethod(name, func(planned *plannedEstimator, args sumArgs, buffers [][]float64) (any, error) {
		if err := planned.finished(); err != nil {
			return nil, err
		}
		if len(buffers) <= results {
			return nil, errors.New(name + " needs more arrays")
		}
		return keep(startJob(func(ctx context.Context) error {
			cost, err := do(ctx, planned.estimator.WithThreads(max(args.Threads, 1)), args, buffers[1:])
			copy(buffers[0], []float64{float64(cost.Solves), float64(cost.Unconverged), cost.Applications})
			return err
		})), nil
	})
}

func init() {
	register("quadratic.new", newEstimator)
	registerSum("quadratic.power", 1, func(ctx context.Context, e *quadratic.Estimator, args sumArgs, buffers [][]float64) (quadratic.Cost, error) {
		if err := sized(buffers[:1], e.Space.FreeValues); err != nil {
			return quadratic.Cost{}, err
		}
		if len(buffers) <= len(args.Maps) {
			return quadratic.Cost{}, errors.New("quadratic.power needs an array for each map's templates")
		}
		args.Sums = buffers[1:][:len(args.Maps)]
		return e.Power(ctx, buffers[0], args.Projections, buffers[1+len(args.Maps):])
	})
	registerSum("quadratic.template", 5, func(ctx context.Context, e *quadratic.Estimator, args sumArgs, buffers [][]float64) (quadratic.Cost, error) {
		if len(args.Maps) != 1 {
			return quadratic.Cost{}, errors.New("quadratic.template needs one map")
		}
		sums := quadratic.TemplateSums{Variance: buffers[0], Covariance: buffers[1], Sizes: buffers[2]}
		return e.ProbeTemplate(ctx, args.Maps[0], args.Edges, buffers[3], buffers[4], sums)
	})
	registerSum("quadratic.band", 3, func(ctx context.Context, e *quadratic.Estimator, args sumArgs, buffers [][]float64) (quadratic.Cost, error) {
		return e.ProbeBand(ctx, args.Dealing, args.From, args.To, quadratic.BandSums{Products: buffers[0], Traces: buffers[1], Observed: buffers[2]})
	})
	registerSum("quadratic.traces", 1, func(ctx context.Context, e *quadratic.Estimator, args sumArgs, buffers [][]float64) (quadratic.Cost, error) {
		return e.ProbeTraces(ctx, args.From, buffers[0])
	})
}
