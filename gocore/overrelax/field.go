package overrelax

import (
	"fmt"
	"math"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/harmonic"
	"almanac/gocore/internal/random"
	"almanac/gocore/internal/small"
	"almanac/gocore/model"
)

// v is kicked on every step that is a multiple of this.
const kickEvery = 6

// The random streams of one step.
const (
	pixelNoise = iota
	kickNoise
	mapNoise
	bandNoise
	exchangeNoise
	// Streams is how many there are. Other moves may use the rest.
	Streams
)

// field is the part of a step that moves v and a. It serves any update of the spectra that keeps p(C | t).
type field struct {
	*model.Workspace
	friction
	key random.Key

	a, v     []float64
	eta      []float64 // η ~ N(0, H), independent of the rest; nil if kicks draw their noise in the pixels
	t        []float64 // scratch
	residual []float64 // Ha − b between steps, less Gᵀξ if the next is kicked from the pixels
	noisy    bool      // it is
	chi2     float64

	roots          []float64 // chol(W), as an array of spectra
	tPower, aPower []float64 // Σ t tᵀ and Σ a aᵀ
	scatter        *harmonic.Scatter
	// The new a is fromA·a + fromT·t + fromNoise·ξ.
	fromA, fromT, fromNoise *harmonic.Couplings
}

func newField(w *model.Workspace, options Options, key random.Key) field {
	f := field{
		Workspace: w, friction: newFriction(w.Model, options), key: key,
		a: w.NewVector(), v: w.NewVector(), t: w.NewVector(), residual: w.NewVector(),
		roots: w.NewSpectra(), tPower: w.NewSpectra(), aPower: w.NewSpectra(), scatter: w.NewScatter(),
		fromA: w.NewCouplings(harmonic.Lower), fromT: w.NewCouplings(harmonic.Full), fromNoise: w.NewCouplings(harmonic.Lower),
	}
	if options.CarriesNoise {
		f.eta = w.NewVector()
	}
	return f
}

func kicked(step int) bool { return step%kickEvery == 0 }

// centre sets v to its mean, Σa, and draws η, which would be slow to grow where H is small.
func (f *field) centre(key random.Key) {
	if f.eta != nil {
		f.DrawDataNoise(f.eta, key)
	}
	f.Apply(f.residual, f.a)
	floats.SubTo(f.v, f.a, f.residual)
}

// shift adds so many times Σa = a − residual − b to v.
func (f *field) shift(times float64) {
	f.EachRange(len(f.v), func(from, to int) {
		v := f.v[from:to]
		a, residual, b := f.a[from:][:len(v)], f.residual[from:][:len(v)], f.B[from:][:len(v)]
		for i := range v {
			v[i] += times * (a[i] - residual[i] - b[i])
		}
	})
}

// evaluate applies H to a for the coming step, which also gives χ² of the present draw.
func (f *field) evaluate(next int) error {
	var sums [3]float64
	aa, ab, aha := &sums[0], &sums[1], &sums[2]
	if f.noisy = kicked(next) && f.eta == nil; f.noisy {
		*aha = f.ApplyNoisy(f.residual, f.a, f.key.With(next).With(pixelNoise))
		f.AddScaled(f.residual, -1, f.B)
	} else {
		f.FindResidual(f.residual, f.a)
	}
	f.SumRanges(sums[:], len(f.a), func(from, to int, part []float64) {
		a := f.a[from:to]
		b, residual := f.B[from:][:len(a)], f.residual[from:][:len(a)]
		var squares, withB, withResidual float64
		for i, x := range a {
			squares, withB, withResidual = squares+x*x, withB+x*b[i], withResidual+x*residual[i]
		}
		if part[0], part[1], part[2] = squares, withB, withB+withResidual; f.noisy {
			part[2] = 0
		}
	})
	f.chi2 = f.DataChi2 - 2**ab + *aha
	// A mode with H > 1 grows without limit, and soon dominates this ratio.
	if !(*aha <= *aa) || math.IsInf(*aa, 0) {
		return fmt.Errorf("the chain diverged at step %d: aᵀHa/aᵀa is %g, but the sampler needs H ≤ 1. "+
			`Please report this model; method="hmc" does not need the bound`, next, *aha / *aa)
	}
	return nil
}

// reflect sets v ← 2Σa − v, after a kick if one is due; then the power of t = b + v.
func (f *field) reflect(step int) {
	if f.noisy {
		f.kickFromPixels(step)
	} else if kicked(step) {
		f.kick(step)
	}
	f.EachStrip(func(s *harmonic.Strip) {
		for c := range f.Components {
			from, to := f.Span(c, s.Rows)
			v := f.v[from:to]
			a, residual, b := f.a[from:][:len(v)], f.residual[from:][:len(v)], f.B[from:][:len(v)]
			if f.noisy {
				floats.SubTo(v, floats.SubTo(f.t[from:to], f.t[from:to], residual), v)
				continue
			}
			for i := range v {
				v[i] = 2*(a[i]-residual[i]-b[i]) - v[i]
			}
		}
		t := s.Sum(f.B, f.v)
		f.scatter.Add(s, t, t)
	})
	f.scatter.Finish(f.tPower, f.Cells)
}

// root is a cell's chol(W).
func (f *field) root(cell *harmonic.Cell, pool *small.Pool) small.Matrix {
	return cell.GetLower(pool.Matrix(), f.roots)
}

// moveRoot replaces a cell's L = chol(W), and prepares the map's move at fixed z = L⁻¹a − Lᵀt:
// z ← −αz + sqrt(1 − α²) ξ, then a = L′(L′ᵀt + z).
func (f *field) moveRoot(cell *harmonic.Cell, root small.Matrix, pool *small.Pool) {
	old, damped, noisy := f.root(cell, pool), pool.Matrix(), pool.Matrix()
	for j, c := range cell.Components {
		damping := f.damping[c][cell.From]
		spread := math.Sqrt(damping * (2 - damping))
		for i := range root.N {
			damped.Set(i, j, (damping-1)*root.At(i, j))
			noisy.Set(i, j, spread*root.At(i, j))
		}
	}
	f.fromNoise.Set(cell, noisy)
	f.fromA.Set(cell, pool.Matrix().Mul(damped, pool.Matrix().Invert(old)))
	fromT := pool.Matrix().MulT(root, root)
	small.AddScaled(fromT.Data, -1, pool.Matrix().MulT(damped, old).Data)
	f.fromT.Set(cell, fromT)
	cell.Put(f.roots, root)
}

// relax moves a, once moveRoot has seen every cell, and evaluates the new draw.
func (f *field) relax(step int) error {
	key := f.key.With(step).With(mapNoise)
	f.EachStrip(func(s *harmonic.Strip) {
		next := s.Product(f.fromNoise, s.Normals(key))
		s.AddProduct(next, f.fromA, s.Load(f.a))
		s.AddProduct(next, f.fromT, s.Sum(f.B, f.v))
		f.scatter.Add(s, next, next)
		s.Store(f.a, next)
	})
	f.scatter.Finish(f.aPower, f.Cells)
	return f.evaluate(step + 1)
}
