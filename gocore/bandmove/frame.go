package bandmove

import (
	"context"
	"fmt"
	"math"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/fault"
	"almanac/gocore/harmonic"
	"almanac/gocore/internal/small"
	"almanac/gocore/model"
	"almanac/gocore/multilevel"
)

const (
	// The solve for τ ends at this energy in the error of each mode that is seen, or after so many steps.
	tauError, tauSteps = 1e-4, 200
	// The first steps of warm-up fit the map to the data, without this move.
	settling = 10
)

var errNotFactorable = fmt.Errorf("%w: the band move was given spectra that cannot be factorised", fault.ErrInternal)

// frame holds τ and y, and makes the passes over the modes that the surrogates need.
type frame struct {
	*model.Workspace
	mean  *model.Workspace
	cells []*surrogate // nil for a cell that does not move, where y is a
	tune  int

	centre []float64 // C₀, as an array of spectra; zeros until there is one
	recent []float64 // the sum of the spectra since then, their count, and the last one's step
	ready  bool      // what follows is C₀'s

	tau, y, image  []float64
	fromTau, fromY *harmonic.Couplings
	scatters       [3]*harmonic.Scatter
}

func newFrame(w *model.Workspace, footprint *Footprint, bands harmonic.BandRange, tune int) frame {
	f := frame{
		Workspace: w, mean: w.For(footprint.mean), cells: make([]*surrogate, len(w.Cells)), tune: tune,
		centre: w.NewSpectra(), recent: make([]float64, w.Values+2), tau: w.NewVector(), y: w.NewVector(), image: w.NewVector(),
		fromTau: w.NewCouplings(harmonic.Full), fromY: w.NewCouplings(harmonic.Full),
	}
	for i := range f.scatters {
		f.scatters[i] = w.NewScatterOf(harmonic.Full)
	}
	for i := range w.Free {
		if bands.Holds(&w.Cells[i]) {
			f.cells[i] = newSurrogate(&w.Cells[i], footprint)
		}
	}
	return f
}

func (f *frame) each(do func(s *surrogate, pool *small.Pool)) {
	f.EachCell(func(index int, _ *harmonic.Cell, pool *small.Pool) {
		if s := f.cells[index]; s != nil {
			do(s, pool)
		}
	})
}

// learn takes in the spectra at a step. It renews C₀ once the chain has settled, and at an eighth, a quarter and half of
// warm-up, and reports whether it did. A step that was abandoned after that is not taken in twice.
func (f *frame) learn(spectra []float64, step int) bool {
	count, last := &f.recent[f.Values], int(f.recent[f.Values+1])
	if f.centre[0] > 0 && (last >= f.tune/2 || last == step) {
		return false
	}
	f.recent[f.Values+1] = float64(step)
	floats.Add(f.recent[:f.Values], spectra)
	*count++
	due := f.centre[0] == 0
	for _, end := range []int{f.tune / 8, f.tune / 4, f.tune / 2} {
		due = due || (last < end && end <= step)
	}
	if !due || step < min(settling, f.tune) {
		return false
	}
	mean := floats.ScaleTo(f.NewSpectra(), 1 / *count, f.recent[:f.Values])
	clear(f.recent[:f.Values+1])
	if !f.Factorable(mean) { // any C₀ is exact, so the last one will do
		return false
	}
	copy(f.centre, mean)
	f.ready = false
	return true
}

// stale reports whether there is a C₀ that has yet to be frozen.
func (f *frame) stale() bool { return f.centre[0] > 0 && !f.ready }

// freeze finds τ = (I + C₀⁻¹) m, with m the Wiener map at C₀, and the sums that rest on it. The caller sets K₀.
// If ctx is cancelled, it gives up and leaves the position as it was.
func (f *frame) freeze(ctx context.Context, p model.Position) error {
	defer func(before float64) { f.Applications = before }(f.Applications) // a resumed run does this again
	roots, seen := f.NewSpectra(), 0.0
	for _, cell := range f.Cells {
		root := cell.Get(small.New(cell.N()), f.centre)
		if !root.Cholesky(root) {
			return errNotFactorable
		}
		cell.Put(roots, root)
		seen += f.Traces[cell.Index(0, 0)] * float64(cell.N())
	}
	system := multilevel.NewSystem(f.Workspace, nil, p.Residual) // borrowed, so that the solve needs no vector of its own
	system.SetRoots(roots)
	solver, x := multilevel.NewSolver(system, [3][]float64{f.y, f.image, p.Scratch}), f.tau
	clear(x)
	solver.Gradient(x, x, f.B)
	err := solver.Solve(ctx, x, x, func() bool { return solver.Within(tauError*seen) || solver.Steps() >= tauSteps })
	f.FindResidual(p.Residual, p.A)
	if err != nil {
		return err
	}
	solver.ToMap(f.y, x)
	f.FindResidual(f.tau, f.y)
	for index, cell := range f.Cells { // C₀⁻¹m = b − Hm
		diagonal := small.New(cell.N())
		f.fromY.Set(&cell, diagonal)
		if f.fromTau.Set(&cell, diagonal); f.cells[index] != nil {
			f.fromY.Set(&cell, diagonal.ScaleRows(f.cells[index].roots, diagonal.Identity()))
			f.fromTau.Set(&cell, f.cells[index].unscaled(diagonal, diagonal.Identity().Scale(-1)))
		}
	}
	f.combine(f.tau, f.y, f.tau)
	f.applyMean(f.tau)
	f.outer(func(s *harmonic.Strip) {
		tau := s.Load(f.tau)
		f.scatters[0].Add(s, tau, tau)
		f.scatters[1].Add(s, tau, s.Load(f.image))
	}, func(s *surrogate) []small.Matrix { return []small.Matrix{s.tauTau, s.seenTT} })
	f.each(func(s *surrogate, pool *small.Pool) { symmetrise(s.seenTT, pool) })
	f.ready = true
	return nil
}

func symmetrise(m small.Matrix, pool *small.Pool) { m.Add(pool.Matrix().Transpose(m)).Scale(0.5) }

// applyMean sets the image to H̄x.
func (f *frame) applyMean(x []float64) {
	clear(f.image[f.FieldComponents()*f.Modes:])
	f.mean.Apply(f.image, x)
	f.Applications += f.mean.Work() / f.Work()
}

// combine sets dst, which may be either, to fromY·y + fromTau·tau.
func (f *frame) combine(dst, y, tau []float64) {
	f.EachStrip(func(s *harmonic.Strip) {
		s.Store(dst, s.AddProduct(s.Product(f.fromY, s.Load(y)), f.fromTau, s.Load(tau)))
	})
}

// outer makes one pass that adds to the first scatters, and puts their sums in those matrices of each surrogate.
func (f *frame) outer(add func(*harmonic.Strip), into func(*surrogate) []small.Matrix) {
	f.EachStrip(add)
	for _, scatter := range f.scatters {
		scatter.Finish(nil, nil)
	}
	f.each(func(s *surrogate, _ *small.Pool) {
		for i, sums := range into(s) {
			f.scatters[i].Over(sums, s.Cell)
		}
	})
}

// setCouplings fills them in from each surrogate. Where a cell does not move, y passes as it is.
func (f *frame) setCouplings(of func(s *surrogate, pool *small.Pool) (fromTau, fromY small.Matrix)) {
	f.EachCell(func(index int, cell *harmonic.Cell, pool *small.Pool) {
		fromTau, fromY := pool.Matrix().Identity(), pool.Matrix().Identity() // τ is zero there
		if s := f.cells[index]; s != nil {
			fromTau, fromY = of(s, pool)
		}
		f.fromTau.Set(cell, fromTau)
		f.fromY.Set(cell, fromY)
	})
}

// evaluate sets a to the map at some K, and the image to Ha − b.
func (f *frame) evaluate(a []float64, k func(*surrogate) pair) {
	f.setCouplings(func(s *surrogate, pool *small.Pool) (_, _ small.Matrix) {
		return s.unscaled(pool.Matrix(), k(s).w), s.unscaled(pool.Matrix(), k(s).l)
	})
	f.combine(a, f.y, f.tau)
	f.FindResidual(f.image, a)
}

// findSlopes sums those of χ²/2 by K, from Ha − b.
func (f *frame) findSlopes(residual []float64, into func(*surrogate) pair) {
	f.outer(func(s *harmonic.Strip) {
		left := s.Load(residual)
		f.scatters[0].Add(s, left, s.Load(f.tau))
		f.scatters[1].Add(s, left, s.Load(f.y))
	}, func(s *surrogate) []small.Matrix { return []small.Matrix{into(s).w, into(s).l} })
	f.each(func(s *surrogate, _ *small.Pool) {
		s.unscaled(into(s).w, into(s).w)
		s.unscaled(into(s).l, into(s).l)
	})
}

func atHand(s *surrogate) pair { return s.at }

// fix finds y from the position, whose K the surrogates hold, and then the surrogates for that y. It takes two applications of H.
func (f *frame) fix(p model.Position) {
	f.setCouplings(func(s *surrogate, pool *small.Pool) (_, _ small.Matrix) {
		inverse := inverseOf(s.at.l, pool)
		return pool.Matrix().Mul(inverse, s.at.w).Scale(-1), pool.Matrix().Mul(inverse, pool.Matrix().ScaleRows(s.roots, pool.Matrix().Identity()))
	})
	f.combine(f.y, p.A, f.tau)
	f.applyMean(f.y)
	f.outer(func(s *harmonic.Strip) {
		y, tau, image := s.Load(f.y), s.Load(f.tau), s.Load(f.image)
		f.scatters[0].Add(s, y, tau)
		f.scatters[1].Add(s, tau, image)
		f.scatters[2].Add(s, y, image)
	}, func(s *surrogate) []small.Matrix { return []small.Matrix{s.yTau, s.seenTY, s.seenYY} })
	f.each(func(s *surrogate, pool *small.Pool) { symmetrise(s.seenYY, pool) })
	f.evaluate(p.Scratch, func(s *surrogate) pair { return s.centre })
	f.findSlopes(f.image, func(s *surrogate) pair { return s.central })
}

// inverseOf is that of any square root L of a covariance: with L = T Q for a triangular T and an orthogonal Q, it is QᵀT⁻¹.
func inverseOf(l small.Matrix, pool *small.Pool) small.Matrix {
	inverse := pool.Matrix().Invert(pool.Matrix().Copy(l).Triangulate())
	return pool.Matrix().TMul(pool.Matrix().Mul(inverse, l), inverse)
}

// rise is the change of χ²/2 from the position to the map that evaluate left in its scratch.
func (f *frame) rise(p model.Position) float64 {
	var change [1]float64
	f.SumRanges(change[:], len(p.A), func(from, to int, sum []float64) {
		a := p.A[from:to]
		moved, residual, image := p.Scratch[from:][:len(a)], p.Residual[from:][:len(a)], f.image[from:][:len(a)]
		total := 0.0
		for i := range a {
			total += (moved[i] - a[i]) * (residual[i] + image[i])
		}
		sum[0] = total / 2
	})
	return change[0]
}

// accept moves the position to that map.
func (f *frame) accept(p model.Position) {
	copy(p.A, p.Scratch)
	copy(p.Residual, f.image)
}

// chanceOf is that of accepting a rise in the energy.
func chanceOf(rise float64) float64 {
	if math.IsNaN(rise) {
		return 0
	}
	return math.Exp(-max(rise, 0))
}
