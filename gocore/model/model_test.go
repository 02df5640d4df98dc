package model_test

import (
	"context"
	"errors"
	"math"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"

	"almanac/gocore/internal/random"
	"almanac/gocore/internal/testsky"
	"almanac/gocore/model"
	"almanac/gocore/parallel"
	"almanac/gocore/schedule"
)

func denseH(w *model.Workspace) *mat.SymDense { return testsky.Dense(w.Space.Size(), w.Apply) }

func TestWhitenedHLiesBetweenZeroAndOne(t *testing.T) {
	specs := []*model.Spec{
		testsky.Spec(4, 11, 0, 0), testsky.Spec(4, 11, 0, 2), testsky.Spec(4, 11, 0, 0, 2), testsky.Roughened(testsky.Spec(3, 9, 0, 2)),
	}
	for i, spec := range specs {
		var eigen mat.EigenSym
		if !eigen.Factorize(denseH(testsky.Build(t, spec).NewWorkspace(1)), false) {
			t.Fatal("no eigenvalues")
		}
		values := eigen.Values(nil)
		if lo, hi := values[0], values[len(values)-1]; lo < -1e-12 || hi > 0.96 || hi < 0.5 {
			t.Errorf("case %d: H spans %g to %g", i, lo, hi)
		}
	}
}

func TestNoiseHasCovarianceH(t *testing.T) {
	checkNoise(t, testsky.New(t, 2, 4, 0, 0, 2).NewWorkspace(1), 20000)
	checkNoise(t, testsky.Build(t, testsky.Roughened(testsky.Spec(2, 6, 0, 2))).NewWorkspace(1), 4000)
}

func checkNoise(t *testing.T, w *model.Workspace, draws float64) {
	h, noise := denseH(w), w.Space.NewVector()
	measured := mat.NewSymDense(len(noise), nil)
	for i := range int(draws) {
		w.DrawDataNoise(noise, random.Key(i))
		measured.SymRankOne(measured, 1.0/draws, mat.NewVecDense(len(noise), noise))
	}
	for i := range noise {
		for j := range i + 1 {
			standardError := math.Sqrt((h.At(i, i)*h.At(j, j) + h.At(i, j)*h.At(i, j)) / draws)
			if !(math.Abs(measured.At(i, j)-h.At(i, j)) < 5*standardError) {
				t.Fatalf("entry %d, %d is %g, want %g ± %g", i, j, measured.At(i, j), h.At(i, j), standardError)
			}
		}
	}
}

func TestSetUpCanBeCancelled(t *testing.T) {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	if _, err := model.New(ctx, testsky.Spec(2, 4, 0, 0), parallel.NewTeam(1)); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestAFailedBoundStopsTheSampler(t *testing.T) {
	m := testsky.New(t, 4, 8, 0, 0)
	m.Amplify(1.3)
	s, _ := schedule.New(m.NewWorkspace(1), &schedule.Tuning{}, 0, 1)
	err := s.Start(t.Context(), 2)
	for step := 0; step < 1000 && err == nil; step++ {
		err = s.Step(t.Context(), step)
	}
	if err == nil || !strings.Contains(err.Error(), "diverged") {
		t.Errorf("got %v", err)
	}
}
