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

// The random streams of one step. Seeds depend on these numbers.
const (
	kickNoise = iota + 1
	mapNoise
	bandNoise
	exchangeNoise
	// Streams is the first that other moves may use.
	Streams
)

// Vectors is how many a sampler holds: a, v, η, the residual and scratch.
const Vectors = 5

// field is the part of a step that moves v and a. It serves any update of the spectra that keeps p(C | t).
//
// With the residual r = Ha − b at hand, Σa = a − r − b needs no further application of H.
type field struct {
	work     *model.Workspace
	space    *harmonic.Space
	friction friction
	key      random.Key

	a, v     []float64
	eta      []float64 // η ~ N(0, H), independent of the rest
	residual []float64
	scratch  []float64
	chi2     float64

	roots          []float64 // chol(W), as an array of spectra
	tPower, aPower []float64 // Σ t tᵀ and Σ a aᵀ
	scatter        *harmonic.Scatter
	// The new a is fromA·a + fromT·t + fromNoise·ξ.
	fromA, fromT, fromNoise *harmonic.Couplings
}

func newField(w *model.Workspace, options Options, key random.Key) field {
	s := w.Space
	return field{
		work: w, space: s, friction: newFriction(w.Model, options), key: key,
		a: w.NewVector(), v: w.NewVector(), eta: w.NewVector(), residual: w.NewVector(), scratch: w.NewVector(),
		roots: s.NewSpectra(), tPower: s.NewSpectra(), aPower: s.NewSpectra(), scatter: s.NewScatter(),
		fromA: s.NewCouplings(harmonic.Lower), fromT: s.NewCouplings(harmonic.Full), fromNoise: s.NewCouplings(harmonic.Lower),
	}
}

// centre sets v to its mean, Σa, and draws η, which would be slow to grow where H is small.
func (f *field) centre(key random.Key) {
	f.work.DrawDataNoise(f.eta, key)
	f.work.Apply(f.scratch, f.a)
	f.work.EachRange(len(f.v), func(from, to int) { floats.SubTo(f.v[from:to], f.a[from:to], f.scratch[from:to]) })
}

// addSigmaA adds so many times Σa to v.
func (f *field) addSigmaA(times float64) {
	f.work.EachRange(len(f.v), func(from, to int) {
		v := f.v[from:to]
		a, residual, b := f.a[from:][:len(v)], f.residual[from:][:len(v)], f.work.B[from:][:len(v)]
		for i := range v {
			v[i] += times * (a[i] - residual[i] - b[i])
		}
	})
}

// evaluate finds the residual for the coming step, and χ² = χ²(0) − 2aᵀb + aᵀHa of the present draw.
func (f *field) evaluate(next int) error {
	f.work.FindResidual(f.residual, f.a)
	var sums [3]float64
	f.work.SumRanges(sums[:], len(f.a), func(from, to int, part []float64) {
		a := f.a[from:to]
		b, residual := f.work.B[from:][:len(a)], f.residual[from:][:len(a)]
		var aa, ab, ar float64
		for i, x := range a {
			aa += x * x
			ab += x * b[i]
			ar += x * residual[i]
		}
		part[0], part[1], part[2] = aa, ab, ab+ar
	})
	aa, ab, aHa := sums[0], sums[1], sums[2]
	f.chi2 = f.work.DataChi2 - 2*ab + aHa
	// A mode with H > 1 grows without limit, and soon dominates this ratio.
	if !(aHa <= aa) || math.IsInf(aa, 0) {
		return fmt.Errorf("the chain diverged at step %d: aᵀHa/aᵀa is %g, but the sampler needs H ≤ 1. "+
			`Please report this model; method="hmc" does not need the bound`, next, aHa/aa)
	}
	return nil
}

// reflect sets v ← 2Σa − v, after a kick if one is due. It then sums the power of t = b + v.
func (f *field) reflect(step int) {
	if step%kickEvery == 0 {
		f.kick(step)
	}
	f.work.EachStrip(func(s *harmonic.Strip) {
		for c := range f.space.Components {
			for _, r := range s.Rows {
				v := f.space.Of(f.v, c, r)
				a, residual, b := f.space.Of(f.a, c, r)[:len(v)], f.space.Of(f.residual, c, r)[:len(v)], f.space.Of(f.work.B, c, r)[:len(v)]
				for i := range v {
					v[i] = 2*(a[i]-residual[i]-b[i]) - v[i]
				}
			}
		}
		t := s.Sum(f.work.B, f.v)
		f.scatter.Add(s, t, t)
	})
	f.work.Finish(f.scatter, f.tPower, f.space.Cells)
}

// root is a cell's chol(W).
func (f *field) root(cell *harmonic.Cell, pool *small.Pool) small.Matrix {
	return cell.GetLower(pool.Matrix(), f.roots)
}

// moveRoot replaces a cell's L = chol(W) by L′, and prepares the map's move.
//
// Given t, a = L(Lᵀt + z) with z standard normal. The move is z ← −αz + sqrt(1 − α²) ξ, at the new L′:
//
//	a′ = −L′α L⁻¹ a + (L′L′ᵀ + L′α Lᵀ) t + L′ sqrt(1 − α²) ξ
func (f *field) moveRoot(cell *harmonic.Cell, root small.Matrix, pool *small.Pool) {
	old := f.root(cell, pool)
	fromZ, fromNoise := pool.Matrix(), pool.Matrix() // −L′α and L′ sqrt(1 − α²)
	for j, c := range cell.Components {
		damping := f.friction.damping[c][cell.From] // 1 − α
		spread := math.Sqrt(damping * (2 - damping))
		for i := range root.N {
			fromZ.Set(i, j, (damping-1)*root.At(i, j))
			fromNoise.Set(i, j, spread*root.At(i, j))
		}
	}
	fromT := pool.Matrix().MulT(root, root)
	small.AddScaled(fromT.Data, -1, pool.Matrix().MulT(fromZ, old).Data)
	f.fromA.Set(cell, pool.Matrix().Mul(fromZ, pool.Matrix().Invert(old)))
	f.fromT.Set(cell, fromT)
	f.fromNoise.Set(cell, fromNoise)
	cell.Put(f.roots, root)
}

// relax moves a, once moveRoot has seen every cell, and evaluates the new draw.
func (f *field) relax(step int) error {
	key := f.key.With(step).With(mapNoise)
	f.work.EachStrip(func(s *harmonic.Strip) {
		next := s.Product(f.fromNoise, s.Normals(key))
		s.AddProduct(next, f.fromA, s.Load(f.a))
		s.AddProduct(next, f.fromT, s.Sum(f.work.B, f.v))
		f.scatter.Add(s, next, next)
		s.Store(f.a, next)
	})
	f.work.Finish(f.scatter, f.aPower, f.space.Cells)
	return f.evaluate(step + 1)
}
