package overrelax

import (
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"almanac/gocore/internal/random"
	"almanac/gocore/internal/small"
	"almanac/gocore/internal/testsky"
)

func TestFactorsOfWAndPStayComplementary(t *testing.T) {
	s, err := New(testsky.New(t, 4, 8, -0.5, 2, 2).NewWorkspace(1), Options{}, 1)
	if err == nil {
		err = s.Start(Beginning{}, 2)
	}
	for step := 0; step < 3000 && err == nil; step++ {
		err = s.Step(step)
	}
	if err != nil {
		t.Fatal(err)
	}
	pool := new(small.Pool).Reset(4)
	for i := range s.space.Cells {
		root := s.root(&s.space.Cells[i], pool)
		sum := pool.Matrix().MulT(root, root).Add(pool.Matrix().MulT(s.factorOf[i], s.factorOf[i]))
		if !floats.EqualApprox(sum.Data, pool.Matrix().Identity().Data, 1e-11) {
			t.Errorf("band %d: W + P = %v", i, sum.Data)
		}
	}
}

// At a fixed map, reflections and kicks must keep u = v − Σa at N(0, Σ), so that uᵀΣ⁻¹u is χ² on average.
func TestKicksKeepTheAuxiliaryFieldsCovariance(t *testing.T) {
	const starts = 1500
	w := testsky.New(t, 2, 4, 0, 0, 2).NewWorkspace(1)
	f, n := newField(w, Options{Least: slices.Repeat([]float64{0.6}, w.Space.Components)}, 1), w.Space.Size()
	floats.AddConst(5, f.friction.logTotal)
	f.friction.setFor(f.space.Cells, 0)
	var sigma mat.Cholesky
	if !sigma.Factorize(testsky.Dense(n, func(dst, src []float64) { w.Apply(dst, src); floats.SubTo(dst, src, dst) })) {
		t.Fatal("I − H is not positive")
	}
	w.FillNormal(f.a, 2)
	var root mat.TriDense
	sigma.LTo(&root)
	u, white, squares := mat.NewVecDense(n, nil), mat.NewVecDense(n, nil), make([]float64, starts)
	for start := range squares {
		f.key = random.Key(5).With(start)
		f.centre(f.key.With(-1))
		mean := slices.Clone(f.v)
		w.FillNormal(white.RawVector().Data, f.key.With(-2))
		u.MulVec(&root, white)
		floats.Add(f.v, u.RawVector().Data)
		for _, step := range []int{0, 1, kickEvery, 2 * kickEvery} {
			if err := f.evaluate(step); err != nil {
				t.Fatal(err)
			}
			f.reflect(step)
		}
		floats.SubTo(u.RawVector().Data, f.v, mean)
		_ = sigma.SolveVecTo(white, u)
		squares[start] = mat.Dot(u, white) / float64(n)
	}
	testsky.AssertMean(t, squares, 1, 0.01)
}
