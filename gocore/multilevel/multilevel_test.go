package multilevel

import (
	"context"
	"errors"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/integrate/quad"
	"gonum.org/v1/gonum/mat"

	"almanac/gocore/harmonic"
	"almanac/gocore/internal/random"
	"almanac/gocore/internal/small"
	"almanac/gocore/internal/testsky"
	"almanac/gocore/model"
)

// red has the given signal-to-noise at l = 2, for every component of a field.
func red(m *model.Model, peak float64) []Spectrum {
	spectra := make([]Spectrum, m.Space.Components)
	for c := range spectra {
		for _, l := range knots(m.Sensitivity(c).Lmax) {
			spectra[c] = append(spectra[c], peak*math.Pow(float64(l)/2, -4))
		}
	}
	return spectra
}

func systemFor(t *testing.T, m *model.Model, peak float64, levels bool) *System {
	t.Helper()
	w, spectra := m.NewWorkspace(1), red(m, peak)
	ladder, err := NewLadder(context.Background(), w, spectra)
	if err != nil || len(ladder.levels) == 0 {
		t.Fatalf("no levels: %v", err)
	}
	if !levels {
		ladder = nil
	}
	return NewSmoothSystem(w, ladder, spectra)
}

// correlated gives the system spectra with every cross-spectrum, and a last component that is a mix of the others.
func correlated(s *System, peak float64) {
	roots := Put(s.work.Space.NewSpectra(), s.work.Model, red(s.work.Model, peak))
	s.work.EachCell(func(_ int, cell *harmonic.Cell, pool *small.Pool) {
		root := pool.Matrix()
		for i := range root.N {
			for j := range i + 1 {
				root.Set(i, j, math.Sqrt(roots[cell.Index(i, i)])/float64(1+i-j))
			}
		}
		if root.N > 1 {
			root.Set(root.N-1, root.N-1, 0)
		}
		cell.Put(roots, root)
	})
	s.SetRoots(roots)
}

func TestTheCheapestBumpSolvesTheDenseProblem(t *testing.T) {
	const lmax, radius = 40, 0.4
	signal := red(testsky.New(t, 16, lmax, 0, 0), 1e6)[0].ByEll(lmax)
	x, area := make([]float64, lmax+3), make([]float64, lmax+3)
	quad.Legendre{}.FixedLocations(x, area, -1, math.Cos(radius))
	for _, spin := range []int{0, 2} {
		n := lmax + 1 - spin
		energy, height := mat.NewSymDense(n, nil), mat.NewVecDense(n, nil)
		for i := range n {
			energy.SetSym(i, i, 1/signal[i+spin])
			height.SetVec(i, math.Sqrt(density(i+spin)))
		}
		for i := range x {
			energy.SymRankOne(energy, leakPenalty*2*math.Pi*area[i], mat.NewVecDense(n, harmonics(x[i], spin, lmax)[spin:]))
		}
		var want mat.VecDense
		if err := want.SolveVec(energy, height); err != nil {
			t.Fatal(err)
		}
		want.DivElemVec(&want, height)
		got, _ := newHole(radius, signal, [][]float64{slices.Repeat([]float64{1}, lmax+1)}, spin).cheapest(lmax)
		if gap := floats.Distance(got[spin:], want.RawVector().Data, 2) / floats.Norm(got, 2); !(gap < 1e-6) {
			t.Errorf("spin %d: the bump is off by %g", spin, gap)
		}
	}
}

func TestDrawsHaveTheCovarianceThatPreconditions(t *testing.T) {
	const draws = 4000
	s := systemFor(t, testsky.New(t, 4, 8, 0, 0, 2), 1e6, true)
	correlated(s, 1e6)
	if len(s.ladder.dipoles) == 0 {
		t.Fatal("the test needs the correction for dipoles")
	}
	size := s.work.Space.Size()
	k := testsky.Dense(size, s.Precondition)
	var factor mat.Cholesky
	if whole := mat.NewDense(size, size, k.RawSymmetric().Data); !mat.EqualApprox(whole, whole.T(), 1e-10) || !factor.Factorize(k) {
		t.Fatal("K is not symmetric and positive definite")
	}
	// The data's own directions are those in which the correction removes nearly everything.
	v, pull, kPull, square, along := s.work.Space.NewVector(), s.work.Space.NewVector(), s.work.Space.NewVector(), 0.0, 0.0
	s.Gradient(pull, pull, s.ladder.dipoles[0])
	s.Precondition(kPull, pull)
	var white mat.VecDense
	for i := range draws {
		s.Draw(v, random.Key(3).With(i))
		_ = factor.SolveVecTo(&white, mat.NewVecDense(size, v))
		square, along = square+floats.Dot(white.RawVector().Data, v), along+math.Pow(floats.Dot(pull, v), 2)
	}
	if z := (square/float64(draws*size) - 1) * math.Sqrt(float64(draws*size)/2); !(math.Abs(z) < 4) {
		t.Errorf("vᵀK⁻¹v is off by %.1f standard errors", z)
	}
	if z := (along/draws/floats.Dot(pull, kPull) - 1) * math.Sqrt(draws/2); !(math.Abs(z) < 4) {
		t.Errorf("the variance along a dipole is off by %.1f standard errors", z)
	}
}

// At high signal-to-noise the levels make nearly all of tr K.
func TestTheLevelsDrawWithTheirOwnWeights(t *testing.T) {
	s := systemFor(t, testsky.New(t, 4, 8, 0, 0), 1e6, true)
	v, trace, lengths := s.work.Space.NewVector(), mat.Trace(testsky.Dense(s.work.Space.Size(), s.Precondition)), make([]float64, 8000)
	for i := range lengths {
		s.Draw(v, random.Key(4).With(i))
		lengths[i] = floats.Dot(v, v) / trace
	}
	testsky.AssertMean(t, lengths, 1, 0.015)
}

func TestSolveMatchesDenseAlgebraAtSingularSpectra(t *testing.T) {
	s := systemFor(t, testsky.Build(t, testsky.Roughened(testsky.Spec(4, 8, 0, 0, 2))), 1e5, true)
	correlated(s, 1e5)
	x := s.work.Space.NewVector()
	s.work.FillNormal(x, 1)
	var want mat.VecDense
	if err := want.SolveVec(testsky.Dense(len(x), s.Precision), mat.NewVecDense(len(x), x)); err != nil {
		t.Fatal(err)
	}
	solver := s.NewSolver()
	if err := solver.Solve(context.Background(), x, x, func() bool { return solver.Error() < 1e-16 }); err != nil {
		t.Fatal(err)
	}
	if gap := floats.Distance(x, want.RawVector().Data, 2); !(gap < 1e-6) {
		t.Errorf("the solution is off by %g after %d steps", gap, solver.Steps())
	}
}

func TestLevelsKeepTheEigenvaluesTogether(t *testing.T) {
	m := testsky.New(t, 32, 64, 0, 0)
	spread := func(peak float64, levels bool) float64 {
		s, x := systemFor(t, m, peak, levels), m.Space.NewVector()
		s.work.FillNormal(x, 1)
		solver := s.NewSolver()
		if err := solver.Solve(context.Background(), x, x, func() bool { return solver.Steps() >= 400 }); err != nil {
			t.Fatal(err)
		}
		lowest, highest := solver.Eigenvalues(solver.Steps())
		return highest / lowest
	}
	for _, peak := range []float64{1e6, 1e8} {
		if with, without := spread(peak, true), spread(peak, false); !(with < 500 && without > 100*with) {
			t.Errorf("S/N %g: the eigenvalues spread over %.3g with levels, and %.3g without", peak, with, without)
		}
	}
}

func TestBadSpectraAndCancellingAreErrors(t *testing.T) {
	w := testsky.New(t, 4, 8, 0, 0).NewWorkspace(1)
	for _, spectra := range [][]Spectrum{nil, {{1}}, {{1, -1}}, {{1, math.NaN()}}} {
		if _, err := NewLadder(context.Background(), w, spectra); err == nil {
			t.Errorf("%v was accepted", spectra)
		}
	}
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	if _, err := NewLadder(ctx, w, red(w.Model, 1e6)); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
