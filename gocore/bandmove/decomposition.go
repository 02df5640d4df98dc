package bandmove

import (
	"context"
	"fmt"
	"math"

	"almanac/gocore/conjugate"
	"almanac/gocore/fault"
	"almanac/gocore/harmonic"
	"almanac/gocore/internal/small"
	"almanac/gocore/model"
	"almanac/gocore/multilevel"
)

// The solve for τ ends at this energy in the error of each mode that is seen, or after so many steps.
const tauError, tauSteps = 1e-4, 200

// Vectors is how many a move holds: τ, y and an image under H.
const Vectors = 3

var errNotFactorable = fmt.Errorf("%w: the band move was given spectra that cannot be factorised", fault.ErrInternal)

// decomposition holds the map as a = W τ + L y, and makes the passes over the modes that the surrogates need.
type decomposition struct {
	work   *model.Workspace
	mean   *model.Workspace // it applies H̄
	cells  []*surrogate     // nil for a cell that does not move, where τ is zero and y is a
	centre centre
	frozen bool // τ and K₀ are those of the present C₀

	tau, y, image  []float64
	fromTau, fromY *harmonic.Couplings
	scatters       [3]*harmonic.Scatter
}

func newDecomposition(w *model.Workspace, footprint *Footprint, bands harmonic.BandRange, tune int) decomposition {
	space := w.Space
	d := decomposition{
		work: w, mean: w.For(footprint.mean), cells: make([]*surrogate, len(space.Cells)), centre: newCentre(w, tune),
		tau: w.NewVector(), y: w.NewVector(), image: w.NewVector(),
		fromTau: space.NewCouplings(harmonic.Full), fromY: space.NewCouplings(harmonic.Full),
	}
	for i := range d.scatters {
		d.scatters[i] = space.NewScatterOf(harmonic.Full)
	}
	for i := range space.Free {
		if bands.Holds(&space.Cells[i]) {
			d.cells[i] = newSurrogate(&space.Cells[i], footprint)
		}
	}
	return d
}

func (d *decomposition) eachSurrogate(do func(s *surrogate, pool *small.Pool)) {
	d.work.EachCell(func(index int, _ *harmonic.Cell, pool *small.Pool) {
		if s := d.cells[index]; s != nil {
			do(s, pool)
		}
	})
}

// learn takes in the spectra at a step, and reports whether C₀ has changed.
func (d *decomposition) learn(spectra []float64, step int) bool {
	renewed := d.centre.learn(d.work, spectra, step)
	if renewed {
		d.frozen = false
	}
	return renewed
}

// needsFreezing reports whether there is a C₀ whose τ has yet to be found.
func (d *decomposition) needsFreezing() bool { return d.centre.exists() && !d.frozen }

// wienerMap sets y to m, the Wiener map at C₀. It leaves the position as it was, even if ctx is cancelled.
func (d *decomposition) wienerMap(ctx context.Context, p model.Position) error {
	w := d.work
	roots, seenModes := w.Space.NewSpectra(), 0.0
	for _, cell := range w.Space.Cells {
		root := cell.Get(small.New(cell.N()), d.centre.spectra)
		if !root.Cholesky(root) {
			return errNotFactorable
		}
		cell.Put(roots, root)
		seenModes += w.Traces[cell.Index(0, 0)] * float64(cell.N())
	}
	// The solve borrows all its vectors, the position's residual among them.
	defer w.FindResidual(p.Residual, p.A)
	system := multilevel.NewSystem(w, nil, p.Residual)
	system.SetRoots(roots)
	solver := conjugate.NewSolver(system, w.Loops, [3][]float64{d.y, d.image, p.Scratch})
	x := d.tau
	w.Clear(x)
	system.Gradient(x, x, w.B)
	err := solver.Solve(ctx, x, x, func() bool { return solver.Within(tauError*seenModes) || solver.Steps() >= tauSteps })
	system.ToMap(d.y, x)
	return err
}

// freeze finds τ and the sums that rest on it alone. The caller sets K₀. It gives up when ctx is cancelled.
func (d *decomposition) freeze(ctx context.Context, p model.Position) error {
	w := d.work
	defer func(before float64) { w.Applications = before }(w.Applications) // a resumed run does this again
	if err := d.wienerMap(ctx, p); err != nil {
		return err
	}
	// C₀⁻¹m = b − Hm, so in the scaled units τ = √h·m − (Hm − b)/√h.
	m, residual := d.y, d.tau
	w.FindResidual(residual, m)
	w.EachCell(func(index int, cell *harmonic.Cell, pool *small.Pool) {
		fromM, fromResidual := pool.Matrix().Identity(), pool.Matrix().Identity()
		if s := d.cells[index]; s != nil {
			fromM.ScaleRows(s.rootDepths, fromM)
			s.unscaled(fromResidual, fromResidual.Scale(-1))
		} else {
			clear(fromM.Data)
			clear(fromResidual.Data)
		}
		d.fromY.Set(cell, fromM)
		d.fromTau.Set(cell, fromResidual)
	})
	d.combine(d.tau, m, residual)

	d.applyMean(d.tau)
	d.sumProducts(func(strip *harmonic.Strip) {
		tau := strip.Load(d.tau)
		d.scatters[0].Add(strip, tau, tau)
		d.scatters[1].Add(strip, tau, strip.Load(d.image))
	})
	d.eachSurrogate(func(s *surrogate, pool *small.Pool) {
		d.scatters[0].Over(s.tauTau, s.Cell)
		d.scatters[1].Over(s.tauHTau, s.Cell)
		symmetrise(s.tauHTau, pool)
	})
	d.frozen = true
	return nil
}

func symmetrise(m small.Matrix, pool *small.Pool) { m.Add(pool.Matrix().Transpose(m)).Scale(0.5) }

// applyMean sets the image to H̄x.
func (d *decomposition) applyMean(x []float64) {
	clear(d.image[d.work.FieldComponents()*d.work.Space.Modes:])
	d.mean.Apply(d.image, x)
	d.work.Applications += d.mean.Work() / d.work.Work()
}

// combine sets dst, which may be either, to fromY·y + fromTau·tau.
func (d *decomposition) combine(dst, y, tau []float64) {
	d.work.EachStrip(func(s *harmonic.Strip) {
		sum := s.Product(d.fromY, s.Load(y))
		s.AddProduct(sum, d.fromTau, s.Load(tau))
		s.Store(dst, sum)
	})
}

// sumProducts makes one pass over the modes that adds to the scatters, and finishes them.
func (d *decomposition) sumProducts(add func(*harmonic.Strip)) {
	d.work.EachStrip(add)
	for _, scatter := range d.scatters {
		d.work.Finish(scatter, nil, nil)
	}
}

// setCouplings fills them in from each surrogate. Where a cell does not move, y passes as it is.
func (d *decomposition) setCouplings(of func(s *surrogate, pool *small.Pool) (fromTau, fromY small.Matrix)) {
	d.work.EachCell(func(index int, cell *harmonic.Cell, pool *small.Pool) {
		fromTau, fromY := pool.Matrix().Identity(), pool.Matrix().Identity()
		if s := d.cells[index]; s != nil {
			fromTau, fromY = of(s, pool)
		}
		d.fromTau.Set(cell, fromTau)
		d.fromY.Set(cell, fromY)
	})
}

func lastMixing(s *surrogate) blocks     { return s.last }
func lastGradient(s *surrogate) blocks   { return s.lastGradient }
func centreMixing(s *surrogate) blocks   { return s.centre }
func centreGradient(s *surrogate) blocks { return s.centreGradient }

// evaluate sets a = K z for each surrogate's chosen K, and the image to the residual Ha − b.
func (d *decomposition) evaluate(a []float64, chosen func(*surrogate) blocks) {
	d.setCouplings(func(s *surrogate, pool *small.Pool) (fromTau, fromY small.Matrix) {
		k := chosen(s)
		return s.unscaled(pool.Matrix(), k.w), s.unscaled(pool.Matrix(), k.l)
	})
	d.combine(a, d.y, d.tau)
	d.work.FindResidual(d.image, a)
}

// findGradients sets the chosen gradient of χ²/2 by K, which is Σ (Ha − b) zᵀ.
func (d *decomposition) findGradients(residual []float64, chosen func(*surrogate) blocks) {
	d.sumProducts(func(strip *harmonic.Strip) {
		r := strip.Load(residual)
		d.scatters[0].Add(strip, r, strip.Load(d.tau))
		d.scatters[1].Add(strip, r, strip.Load(d.y))
	})
	d.eachSurrogate(func(s *surrogate, _ *small.Pool) {
		g := chosen(s)
		d.scatters[0].Over(g.w, s.Cell)
		d.scatters[1].Over(g.l, s.Cell)
		s.unscaled(g.w, g.w)
		s.unscaled(g.l, g.l)
	})
}

// fixY finds y = L⁻¹(a − W τ), and then the surrogates for that y. They must hold the position's K as their last.
// It takes two applications of H.
func (d *decomposition) fixY(p model.Position) {
	d.setCouplings(func(s *surrogate, pool *small.Pool) (fromTau, fromA small.Matrix) {
		inverse := inverseOfRoot(s.last.l, pool)
		scaling := pool.Matrix().ScaleRows(s.rootDepths, pool.Matrix().Identity())
		return pool.Matrix().Mul(inverse, s.last.w).Scale(-1), pool.Matrix().Mul(inverse, scaling)
	})
	d.combine(d.y, p.A, d.tau)

	d.applyMean(d.y)
	d.sumProducts(func(strip *harmonic.Strip) {
		y, tau, image := strip.Load(d.y), strip.Load(d.tau), strip.Load(d.image)
		d.scatters[0].Add(strip, y, tau)
		d.scatters[1].Add(strip, tau, image)
		d.scatters[2].Add(strip, y, image)
	})
	d.eachSurrogate(func(s *surrogate, pool *small.Pool) {
		d.scatters[0].Over(s.yTau, s.Cell)
		d.scatters[1].Over(s.tauHY, s.Cell)
		d.scatters[2].Over(s.yHY, s.Cell)
		symmetrise(s.yHY, pool)
	})

	d.evaluate(p.Scratch, centreMixing)
	d.findGradients(d.image, centreGradient)
}

// inverseOfRoot inverts any square root L of a covariance. With L = T Q, for a triangular T and an orthogonal Q, that is QᵀT⁻¹.
func inverseOfRoot(l small.Matrix, pool *small.Pool) small.Matrix {
	tInverse := pool.Matrix().Invert(pool.Matrix().Copy(l).Triangulate())
	q := pool.Matrix().Mul(tInverse, l)
	return pool.Matrix().TMul(q, tInverse)
}

// halfChi2Change is from the position's map a to the a′ that evaluate left in its scratch: (a′ − a)ᵀ(r + r′)/2.
func (d *decomposition) halfChi2Change(p model.Position) float64 {
	var change [1]float64
	d.work.SumRanges(change[:], len(p.A), func(from, to int, sum []float64) {
		a := p.A[from:to]
		residual := p.Residual[from:][:len(a)]
		proposed, proposedResidual := p.Scratch[from:][:len(a)], d.image[from:][:len(a)]
		total := 0.0
		for i := range a {
			total += (proposed[i] - a[i]) * (residual[i] + proposedResidual[i])
		}
		sum[0] = total / 2
	})
	return change[0]
}

// accept moves the position to a′.
func (d *decomposition) accept(p model.Position) {
	d.work.Copy(p.A, p.Scratch)
	d.work.Copy(p.Residual, d.image)
}

// acceptance is Metropolis's probability for a change in the energy.
func acceptance(change float64) float64 {
	if math.IsNaN(change) {
		return 0
	}
	return math.Exp(-max(change, 0))
}
