package quadratic

import (
	"context"
	"math"
	"slices"

	"almanac/gocore/conjugate"
	"almanac/gocore/harmonic"
	"almanac/gocore/internal/small"
	"almanac/gocore/model"
	"almanac/gocore/multilevel"
)

const (
	quietSignal = 100  // below this signal-to-noise, levels never pay
	dataError   = 1e-6 // the energy left in the data's solve, which is then good to 0.002σ at worst
)

// worker makes one solve at a time.
type worker struct {
	work                              *model.Workspace
	system                            *multilevel.System
	solver                            *conjugate.Solver
	estimator                         *Estimator
	signs, vector, solution, response []float64
	scatter                           *harmonic.Scatter
	sums                              []float64 // an array of spectra
	cost                              Cost
}

func (e *Estimator) newWorker(w *model.Workspace, ladder *multilevel.Ladder) *worker {
	response := w.NewVector() // a solve has it as scratch, until it ends
	system := multilevel.NewSystem(w, ladder, response)
	system.SetRoots(e.roots)
	system.Freeze()
	return &worker{
		work: w, system: system, solver: system.NewSolver(),
		estimator: e, signs: w.NewVector(), vector: w.NewVector(), solution: w.NewVector(), response: response,
		scatter: w.Space.NewScatter(), sums: w.Space.NewSpectra(),
	}
}

// start returns the worker of one sum.
func (e *Estimator) start() *worker { return e.newWorker(e.NewWorkspace(e.threads), e.ladder) }

func (w *worker) spent() Cost {
	w.cost.Applications = w.work.Applications
	return w.cost
}

// solve finds the Wiener-filtered map a, and leaves x = (I + H C)⁻¹ b in the worker's solution. The error has at most the
// given energy. It spoils b.
//
// x is both b − H a and C⁻¹a. Their mean (I + C)⁻¹(b − H a + a) magnifies the solve's error neither where the signal
// dominates nor where the noise does.
func (w *worker) solve(ctx context.Context, a, b []float64, energy float64) error {
	e := w.estimator
	w.work.Clear(w.solution)
	w.system.Gradient(w.solution, w.solution, b)
	w.solver.OnStep = func(length float64) { w.work.AddScaled(b, -length, w.system.Pushed()) } // so b becomes b − H a
	if err := w.solver.Solve(ctx, w.solution, w.solution, func() bool { return w.solver.Within(energy) || w.solver.Steps() >= e.mostSteps }); err != nil {
		return err
	}
	w.cost.Solves++
	if w.solver.Steps() >= e.mostSteps && !w.solver.Within(energy) {
		w.cost.Unconverged++
	}
	w.system.ToMap(a, w.solution)
	w.work.AddScaled(b, 1, a)
	w.work.Multiply(w.solution, e.inverseTotal, b)
	return ctx.Err()
}

// respond sets dst = UᵀR·factor·signs.
func (w *worker) respond(ctx context.Context, dst []float64, factor *harmonic.Couplings, energy float64) error {
	w.work.Multiply(dst, factor, w.signs)
	w.work.ApplySparse(w.vector, dst)
	err := w.solve(ctx, dst, w.vector, energy)
	w.work.MultiplyTransposed(dst, w.estimator.basis, w.solution)
	return err
}

// finish returns the scatter's sums, as [spectrum][l]. They last until the next call.
func (w *worker) finish() []float64 {
	w.work.Finish(w.scatter, w.sums, w.work.Space.Free)
	return w.sums[:w.work.Space.FreeValues]
}

// symmetric returns Σ x yᵀ + y xᵀ, as finish does.
func (w *worker) symmetric(x, y []float64) []float64 {
	w.work.EachStrip(func(s *harmonic.Strip) { w.scatter.AddBoth(s, s.Load(x), s.Load(y)) })
	return w.finish()
}

// Power sets dst, shaped [spectrum][l], to Σ x xᵀ of the model's data, or of others if any are given.
func (e *Estimator) Power(ctx context.Context, dst []float64, projections Projections, others [][]float64) (_ Cost, err error) {
	if err := e.checkProjections(projections); err != nil {
		return Cost{}, err
	}
	w := e.start()
	w.work.Copy(w.vector, e.B)
	if len(others) > 0 {
		if w.vector, err = w.work.Reduce(others); err != nil {
			return Cost{}, err
		}
	}
	err = w.solve(ctx, w.response, w.vector, dataError)
	w.projectData(projections, w.response, w.solution)
	w.work.MultiplyTransposed(w.response, e.basis, w.solution)
	w.work.Loops.Power(w.sums, w.scatter, w.response)
	copy(dst, w.sums[:w.work.Space.FreeValues])
	return w.spent(), err
}

// chooseLadder returns the levels if a trial solve costs less with them, and otherwise nil.
func (e *Estimator) chooseLadder(ctx context.Context, w *model.Workspace) (*multilevel.Ladder, error) {
	spectra := e.Space.NewSpectra()
	w.EachCell(func(_ int, cell *harmonic.Cell, pool *small.Pool) {
		root := cell.GetLower(pool.Matrix(), e.roots)
		cell.Put(spectra, pool.Matrix().MulT(root, root))
	})
	smooth := multilevel.Smooth(e.Model, spectra)
	for c := range smooth {
		if slices.Max(smooth[c]) < quietSignal {
			smooth[c] = nil
		}
	}
	ladder, err := multilevel.NewLadder(ctx, w, smooth)
	if err != nil || ladder.Share == 0 {
		return nil, err
	}
	with, err := e.trialCost(ctx, w, ladder, math.Inf(1))
	if err != nil {
		return nil, err
	}
	if without, err := e.trialCost(ctx, w, nil, with); err != nil || without < with {
		return nil, err
	}
	return ladder, nil
}

// trialCost is that of a solve like the probes', in applications of H. It stops at the most given.
func (e *Estimator) trialCost(ctx context.Context, w *model.Workspace, ladder *multilevel.Ladder, most float64) (float64, error) {
	trial := e.newWorker(w, ladder)
	trial.drawSigns(0) // not the seed's, so that the choice depends on the model alone
	w.Multiply(trial.solution, e.total, trial.signs)
	w.Apply(trial.vector, trial.solution)
	w.Clear(trial.solution)
	trial.system.Gradient(trial.solution, trial.solution, trial.vector)
	energy := bandError * w.Dot(trial.signs, trial.signs)
	w.Applications = 0
	err := trial.solver.Solve(ctx, trial.solution, trial.solution, func() bool {
		return trial.solver.Error() < energy || w.Applications >= most || trial.solver.Steps() >= e.mostSteps
	})
	return w.Applications, err
}
