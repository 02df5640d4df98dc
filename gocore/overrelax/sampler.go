package overrelax

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/harmonic"
	"almanac/gocore/internal/random"
	"almanac/gocore/internal/small"
	"almanac/gocore/model"
	"almanac/gocore/overrelax/internal/spectra"
	"almanac/gocore/posterior"
	"almanac/gocore/state"
)

// The gradient is offered on steps that leave this remainder modulo gradientEvery. The stride is odd, since the
// chain is antithetic.
const gradientEvery, gradientPhase = 3, 0

// Sampler draws maps and band powers.
type Sampler struct {
	field
	spectra      []float64
	pFactors     []float64      // each cell's F, with F Fᵀ = P
	factorOf     []small.Matrix // views of pFactors
	precisions   []float64      // C⁻¹, as an array of spectra
	logDets      []float64      // ln|C| by cell
	lifts        []float64      // by cell: what the prior takes from ln p besides q·ln|C|
	precision    *harmonic.Couplings
	degeneracies []degeneracy
	trade        trade
	ties         [][]harmonic.Cell // those of more than one cell
	tied         []bool            // by cell
}

// Options tune a sampler. Any values leave the posterior exact.
type Options struct {
	Tune  int       // steps of warm-up
	Least []float64 // friction of each component; nil for none
}

// Beginning improves a chain's start. Its zero value starts from the data's pseudo-spectra.
type Beginning struct {
	Guess     []float64                                        // an array of spectra
	Constrain func(a, spectra []float64, key random.Key) error // draws a map that fits the data
}

func (b Beginning) disperse(s *Sampler, key random.Key) {
	if b.Guess == nil {
		b.Guess = s.work.Pseudo
	}
	posterior.Disperse(s.work, s.a, s.spectra, b.Guess, key)
	for _, cells := range s.ties {
		s.join(cells)
	}
}

func (b Beginning) constrain(s *Sampler, key random.Key) error {
	if b.Constrain == nil {
		return nil
	}
	return b.Constrain(s.a, s.spectra, key)
}

// New returns a sampler. Call Start, or restore its state and call Resume.
func New(w *model.Workspace, options Options, key random.Key) (*Sampler, error) {
	s := newSampler(w, options, key)
	if len(s.ties) > 0 && len(s.degeneracies) > 0 {
		return nil, errors.New("overrelax: tied bands cannot trade their power with isotropic noise")
	}
	return s, w.CheckProper()
}

func newSampler(w *model.Workspace, options Options, key random.Key) *Sampler {
	s := &Sampler{
		field: newField(w, options, key), spectra: w.Space.NewSpectra(), precisions: w.Space.NewSpectra(),
		logDets: make([]float64, len(w.Space.Cells)), lifts: make([]float64, len(w.Space.Cells)), precision: w.Space.NewCouplings(harmonic.Full),
		degeneracies: findDegeneracies(w.Model), trade: newTrade(w.Model), tied: make([]bool, len(w.Space.Cells)),
		ties: slices.DeleteFunc(w.Space.Tied(), func(cells []harmonic.Cell) bool { return len(cells) == 1 }),
	}
	for i := range w.Space.Free {
		s.tied[i] = w.Space.TieOf(&w.Space.Free[i]).Len() > 1
	}
	size := 0
	for _, cell := range w.Space.Cells {
		size += cell.N() * cell.N()
	}
	s.pFactors = make([]float64, size)
	rest := s.pFactors
	for _, cell := range w.Space.Cells {
		s.factorOf = append(s.factorOf, small.Matrix{Data: rest}.Sized(cell.N()))
		rest = rest[cell.N()*cell.N():]
	}
	return s
}

// AddTo lists what, with the step count, fixes every later step.
func (s *Sampler) AddTo(st state.State) {
	s.AddCarriedTo(st, "")
	st.Add("map", state.Vector(s.a))
	st.Add("spectra", state.Vector(s.spectra))
	st.Add("w_roots", state.Vector(s.roots))
	st.Add("p_factors", state.Vector(s.pFactors))
}

// AddCarriedTo lists, under a prefix, the part of that which Hold does not take from the position.
func (s *Sampler) AddCarriedTo(st state.State, prefix string) {
	st.Add(prefix+"auxiliary", state.Vector(s.v))
	st.Add(prefix+"data_noise", state.Vector(s.eta))
	st.Add(prefix+"friction", state.Vector(s.friction.logTotal))
}

// Eta is η itself, not a copy.
func (s *Sampler) Eta() []float64 { return s.eta }

// Start moves to a dispersed starting point.
func (s *Sampler) Start(beginning Beginning, key random.Key) error {
	beginning.disperse(s, key)
	if err := beginning.constrain(s, key.With(-1)); err != nil {
		return err
	}
	s.work.EachCell(func(index int, cell *harmonic.Cell, pool *small.Pool) { s.startCell(index, cell, pool) })
	s.centre(key.With(-2))
	return s.Resume(0)
}

// startCell sets a cell's factors from its spectra, and returns chol(C).
func (s *Sampler) startCell(index int, cell *harmonic.Cell, pool *small.Pool) small.Matrix {
	root := cell.Get(pool.Matrix(), s.spectra)
	root.Cholesky(root)
	cell.Put(s.roots, spectra.WienerRoot(root, pool))
	s.factorOf[index].Transpose(pool.Matrix().Invert(spectra.TotalRoot(root, pool)))
	return root
}

// Resume prepares step number next from the state.
func (s *Sampler) Resume(next int) error {
	s.Prepare(next)
	return s.evaluate(next)
}

// Prepare is Resume where the residual is at hand.
func (s *Sampler) Prepare(next int) { s.friction.setFor(s.space.Cells, next) }

// Position is that of the last step's draw. It may be changed only between Release and Hold.
func (s *Sampler) Position() model.Position {
	return model.Position{A: s.a, Residual: s.residual, Spectra: s.spectra, Scratch: s.scratch}
}

// Release lets other moves change the position. u = v − Σa is independent of it, so u is kept in v's place meanwhile.
func (s *Sampler) Release() { s.addSigmaA(-1) }

// Hold takes the position up again. If the spectra have changed, they must be factorable.
func (s *Sampler) Hold(newSpectra bool) {
	s.addSigmaA(1)
	if newSpectra {
		s.work.EachCell(func(index int, cell *harmonic.Cell, pool *small.Pool) { s.startCell(index, cell, pool) })
	}
}

// Step takes step number step, counted from the start of warm-up.
func (s *Sampler) Step(step int) error {
	s.friction.learn(s.space.Cells, s.spectra, step)
	s.exchange(step, harmonic.BandRange{})
	s.reflect(step)
	s.work.EachCell(func(index int, cell *harmonic.Cell, pool *small.Pool) {
		if !s.tied[index] {
			s.stepCell(index, cell, step, pool)
		}
	})
	s.work.EachRun(s.ties, func(index int, cells []harmonic.Cell, pool *small.Pool) { s.stepTie(index, cells, step, pool) })
	return s.finishStep(step)
}

func (s *Sampler) finishStep(step int) error {
	if floats.HasNaN(s.logDets) {
		return fmt.Errorf("at step %d a band's power is singular to rounding. This happens when two maps with "+
			"different names are copies, at a signal-to-noise above about 1e15; give them one name", step)
	}
	return s.relax(step)
}

// stepCell moves a cell's spectra, unless they are known, and prepares its map's move.
func (s *Sampler) stepCell(index int, cell *harmonic.Cell, step int, pool *small.Pool) {
	if cell.Known {
		s.moveRoot(cell, s.root(cell, pool), pool)
		for i := range cell.N() {
			s.precisions[cell.Index(i, i)] = 1 / s.work.Given[cell.Index(i, i)]
		}
		return
	}
	fresh := s.friction.freshChances(pool.Vector(), cell, step)
	stream := s.key.With(step).With(bandNoise).With(index).Stream()
	move := spectra.NewWishart(s.work.Model, cell, fresh, stream, pool)
	s.logDets[index] = s.moveCell(cell, s.factorOf[index], &move, pool)
	if s.work.Floor != nil {
		s.lifts[index], _ = s.work.Matching(cell, cell.Get(pool.Matrix(), s.spectra), pool)
	}
}

// moveCell sweeps one cell and returns ln|C|.
func (s *Sampler) moveCell(cell *harmonic.Cell, factor small.Matrix, move *spectra.Wishart, pool *small.Pool) float64 {
	r := cell.Get(pool.Matrix(), s.tPower)
	if !r.Cholesky(r) {
		return math.NaN()
	}
	inverse, bartlett, root := pool.Matrix().Invert(r), pool.Matrix().TMul(r, factor).Triangulate(), s.root(cell, pool)
	move.Sweep(bartlett, root, inverse, pool)
	factor.TMul(inverse, bartlett)
	s.moveRoot(cell, root, pool)

	factorInverse := pool.Matrix().MulT(pool.Matrix().Invert(bartlett), r)
	cell.Put(s.spectra, spectra.PlusSandwich(pool.Matrix().MulT(root, root), factorInverse, pool))
	cell.Put(s.precisions, spectra.PlusSandwich(pool.Matrix().MulT(factor, factor), pool.Matrix().Invert(root), pool))
	return 2 * (root.LogDet() + r.LogDet() - bartlett.LogDet())
}

// Draw returns the last step's coefficients, its spectra, and Σ a aᵀ over each band.
func (s *Sampler) Draw() (a, spectra, power []float64) { return s.a, s.spectra, s.aPower }

// Residual is Ha − b of the last step's draw.
func (s *Sampler) Residual() []float64 { return s.residual }

// Chi2 is χ² of the last step's draw.
func (s *Sampler) Chi2() float64 { return s.chi2 }

// LogDensity is ln P(a, C | d) of the last step's draw, up to a constant.
func (s *Sampler) LogDensity() float64 {
	twice := s.chi2 + 2*floats.Dot(s.precisions, s.aPower)
	for k := range s.space.Cells {
		cell := &s.space.Cells[k]
		twice += (cell.Modes - 2*s.work.Q) * s.logDets[k]
		for i := range cell.N() {
			twice -= s.precisions[cell.Index(i, i)] * s.aPower[cell.Index(i, i)]
		}
	}
	return -twice/2 - floats.Sum(s.lifts)
}

// Gradient returns a and ∂ψ/∂a = Ha − b + C⁻¹a after the given step, or nil if that step does not offer them.
// Only one strip in every so many is filled in.
func (s *Sampler) Gradient(step, every int) (a, gradient []float64) {
	if step%gradientEvery != gradientPhase {
		return nil, nil
	}
	s.work.EachCell(func(_ int, cell *harmonic.Cell, pool *small.Pool) {
		s.precision.Set(cell, cell.Get(pool.Matrix(), s.precisions))
	})
	s.work.EachSampled(every, func(strip *harmonic.Strip) {
		strip.Store(s.scratch, strip.AddProduct(strip.Load(s.residual), s.precision, strip.Load(s.a)))
	})
	return s.a, s.scratch
}
