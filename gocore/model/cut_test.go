package model_test

import (
	"testing"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/internal/testsky"
	"almanac/gocore/parallel"
)

func TestCutHasTheLeadingBlockOfH(t *testing.T) {
	whole := testsky.Build(t, testsky.Roughened(testsky.Spec(4, 9, 0, 0, 2)))
	for lmax := 2; lmax <= whole.Space.Lmax; lmax++ {
		cut, err := whole.Cut(lmax, parallel.NewTeam(1))
		if err != nil {
			t.Fatal(err)
		}
		low, got, padded, image := cut.Space.NewVector(), cut.Space.NewVector(), whole.Space.NewVector(), whole.Space.NewVector()
		w := cut.NewWorkspace(1)
		w.FillNormal(low, 1)
		for i, r := range cut.Space.Rows {
			for c := range cut.Space.Components {
				copy(whole.Space.Of(padded, c, whole.Space.Rows[i]), cut.Space.Of(low, c, r))
			}
		}
		w.Apply(got, low)
		whole.NewWorkspace(1).Apply(image, padded)
		if want := cut.Space.CutVector(&whole.Space.Layout, image); !floats.EqualApprox(got, want, 1e-11) {
			t.Errorf("cut at %d, H is off by %g", lmax, floats.Distance(got, want, 2))
		}
	}
	if _, err := whole.Cut(whole.Space.Lmax+1, parallel.NewTeam(1)); err == nil {
		t.Error("a cut above lmax was accepted")
	}
}
