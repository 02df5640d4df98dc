package random

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"
)

func TestNormalsFillEveryBinAsTheyShould(t *testing.T) {
	const bins, reach = 90, 4.5
	values, stream := make([]float64, 20_000_000), Key(1).Stream()
	stream.Fill(values)
	var counts [bins + 2]float64
	for _, x := range values {
		counts[int(min(max((x+reach)/(2*reach)*bins+1, 0), bins+1))]++
	}
	chi2, below := 0.0, 0.0
	for i, count := range counts {
		upTo := distuv.UnitNormal.CDF(-reach + 2*reach*float64(i)/bins)
		if i == bins+1 {
			upTo = 1
		}
		want := (upTo - below) * float64(len(values))
		chi2, below = chi2+(count-want)*(count-want)/want, upTo
	}
	if p := (distuv.ChiSquared{K: bins + 1}).Survival(chi2); p < 1e-4 {
		t.Errorf("χ² = %.0f for %d bins", chi2, bins+2)
	}
}

func TestNeighbouringKeysGiveUnrelatedStreams(t *testing.T) {
	const n = 200_000
	first := func(k Key) float64 { s := k.Stream(); return s.Normal() }
	x, nextStep, swapped := make([]float64, n), make([]float64, n), make([]float64, n)
	for i := range x {
		x[i], nextStep[i], swapped[i] = first(Key(0).With(i)), first(Key(0).With(i+1)), first(Key(i).With(0))
	}
	for _, y := range [][]float64{nextStep, swapped} {
		if r := stat.Correlation(x, y, nil); !(math.Abs(r) < 4/math.Sqrt(n)) {
			t.Errorf("correlation %g", r)
		}
	}
}
