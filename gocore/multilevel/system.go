package multilevel

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/conjugate"
	"almanac/gocore/harmonic"
	"almanac/gocore/internal/kernel"
	"almanac/gocore/internal/random"
	"almanac/gocore/internal/small"
	"almanac/gocore/model"
)

// A level is rescaled for the present spectra, averaged over this many multipoles on each side, but by no more than a factor.
const scaleWindow, mostScale = 2, 2.0

// System is Q and K at given spectra.
type System struct {
	work   *model.Workspace
	ladder *Ladder

	root           *harmonic.Couplings // L
	base, baseRoot *harmonic.Couplings // (I + LᵀL)⁻¹, and a factor of it
	// A component's bumps move x along directions[component][member of its group][l], at these prior energies.
	directions [][][]float64
	energies   [][]float64
	filters    []filter // for each level
	dipoles    dipoleCorrection
	pushed     []float64 // the last H L x
	spare      []float64 // scratch, which a solve with no levels does without
}

// NewSystem has no spectra yet, and takes over a vector. The ladder may be nil.
func NewSystem(w *model.Workspace, ladder *Ladder, vector []float64) *System {
	if ladder == nil {
		ladder = &Ladder{}
	}
	s := &System{
		work: w, ladder: ladder,
		root: w.Space.NewCouplings(harmonic.Lower), base: w.Space.NewCouplings(harmonic.Full), baseRoot: w.Space.NewCouplings(harmonic.Full),
		directions: make([][][]float64, w.Space.Components), energies: make([][]float64, w.Space.Components),
		dipoles: newDipoleCorrection(w.Model, len(ladder.dipoles)), pushed: vector,
	}
	for _, v := range ladder.levels {
		s.filters = append(s.filters, newFilter(v.group, v.plan.Lmax))
		s.directions[v.component] = slices.Collect(slices.Chunk(make([]float64, len(v.group)*(w.Space.Lmax+1)), w.Space.Lmax+1))
		s.energies[v.component] = make([]float64, w.Space.Lmax+1)
	}
	return s
}

// NewSolver returns one of this system, with vectors of its own.
func (s *System) NewSolver() *conjugate.Solver {
	w := s.work
	return conjugate.NewSolver(s, w.Loops, [conjugate.Vectors][]float64{w.NewVector(), w.NewVector(), w.NewVector()})
}

// SetRoots takes L, as the lower triangles of an array of spectra.
func (s *System) SetRoots(roots []float64) {
	s.work.EachCell(func(_ int, cell *harmonic.Cell, pool *small.Pool) {
		root := cell.GetLower(pool.Matrix(), roots)
		inverse := pool.Matrix().Invert(pool.RootOfIdentityPlus(root))
		s.setDirections(cell, root, inverse, pool)
		s.root.Set(cell, root)
		s.base.Set(cell, pool.Matrix().TMul(inverse, inverse))
		s.baseRoot.Set(cell, pool.Matrix().Transpose(inverse))
	})
	for i, v := range s.ladder.levels {
		scale := math.Sqrt(v.scale(s.energies[v.component]))
		for k, direction := range s.directions[v.component] {
			floats.Scale(scale, floats.MulTo(s.filters[i][k].Gain, v.filter, direction[:len(v.filter)]))
		}
	}
	s.setDipoles()
}

// Freeze makes products cheaper where components are uncorrelated. The roots may not be set again.
func (s *System) Freeze() {
	s.root.Prune()
	s.base.Prune()
}

// setDirections moves a along column c of W = C(I + C)⁻¹, scaled to 1 in component c. The others then follow as far
// as their own data allow, and the energy is at most 1/W_cc − 1 whatever the correlations.
func (s *System) setDirections(cell *harmonic.Cell, root, inverse small.Matrix, pool *small.Pool) {
	half := pool.Matrix().MulT(root, inverse)
	wiener, along := pool.Matrix().MulT(half, half), pool.Matrix().Mul(half, inverse)
	for i, c := range cell.Components {
		if s.directions[c] == nil {
			continue
		}
		unit, energy := 0.0, 0.0
		if wiener.At(i, i) > 0 {
			unit = 1 / wiener.At(i, i)
		}
		for k := range cell.N() {
			if energy += math.Pow(along.At(i, k)*unit, 2); k != i {
				energy += math.Pow(wiener.At(i, k)*unit, 2)
			}
		}
		for l := cell.From; l < cell.To; l++ {
			s.energies[c][l] = energy
			for k, direction := range s.directions[c] {
				direction[l] = along.At(i, k) * unit
			}
		}
	}
}

// scale is the factor on k that brings the level's largest ψ_l²/S_l back to 1, for the present spectra.
func (v *level) scale(energies []float64) float64 {
	largest := 1 / mostScale
	for centre := 2; centre < len(v.filter); centre++ {
		sum, modes := 0.0, 0.0
		for l := max(2, centre-scaleWindow); l <= min(len(v.filter)-1, centre+scaleWindow); l++ {
			sum, modes = sum+density(l)*v.filter[l]*v.filter[l]*energies[l], modes+density(l)
		}
		largest = max(largest, sum/modes)
	}
	return 1 / largest
}

// ToMap sets a = L x.
func (s *System) ToMap(a, x []float64) { s.work.Multiply(a, s.root, x) }

// Gradient sets dst = x + Lᵀ·residual. x may be dst.
func (s *System) Gradient(dst, x, residual []float64) {
	s.work.EachStrip(func(p *harmonic.Strip) { p.Store(dst, p.AddTransposed(p.Load(x), s.root, p.Load(residual))) })
}

// Push returns H L x, in scratch that lasts until the system is next used for more than Gradient or ToMap.
func (s *System) Push(x []float64) []float64 { return s.pushThrough(s.scratch(), x) }

// Pushed is the H L x of the last call of Push or Precision.
func (s *System) Pushed() []float64 { return s.pushed }

func (s *System) pushThrough(a, x []float64) []float64 {
	s.ToMap(a, x)
	s.work.Apply(s.pushed, a)
	return s.pushed
}

func (s *System) scratch() []float64 {
	s.spare = kernel.Grown(s.spare, s.work.Space.Size())
	return s.spare
}

// Precision sets dst, which may not be x, to Q x.
func (s *System) Precision(dst, x []float64) { s.Gradient(dst, x, s.pushThrough(dst, x)) }

// Precondition sets dst = K g.
func (s *System) Precondition(dst, g []float64) {
	s.sumLevels(dst, g)
	s.correctForDipoles(dst, g)
}

func (s *System) sumLevels(dst, g []float64) {
	s.work.Multiply(dst, s.base, g)
	for i, v := range s.ladder.levels {
		s.filters[i].addWeighted(s.work, dst, g, v.weights)
	}
	s.work.Applications += s.ladder.Share
}

// Draw sets dst to a normal vector of covariance K.
func (s *System) Draw(dst []float64, key random.Key) {
	s.work.FillNormal(dst, key.With(0))
	s.work.Multiply(dst, s.baseRoot, dst)
	for i, v := range s.ladder.levels {
		pixels := s.work.Scratch(v.plan.Pixels())
		s.work.EachRange(len(pixels), func(from, to int) { clear(pixels[from:to]) })
		s.work.EachRange(len(v.places), func(from, to int) {
			var noise [256]float64
			stream := key.With(1).With(i).With(from).Stream()
			for first := from; first < to; first += len(noise) {
				stream.Fill(noise[:])
				for k, place := range v.places[first:min(first+len(noise), to)] {
					pixels[place] = noise[k] * float64(v.roots[first+k])
				}
			}
		})
		s.filters[i].addAdjoint(s.work, dst, pixels, v.weights)
	}
	s.work.Applications += s.ladder.Share / 2
	s.drawForDipoles(dst, key.With(2))
}
