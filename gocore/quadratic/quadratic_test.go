package quadratic

import (
	"context"
	"errors"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"almanac/gocore/internal/testsky"
)

const lmax = 7

var edges = []int{2, 5, lmax + 1}

// newEstimator has a scalar and a spin-2 field with channels, templates and isotropic noise, at a singular fiducial.
func newEstimator(t *testing.T) *Estimator {
	t.Helper()
	sky := testsky.Roughened(testsky.Spec(4, lmax, 0, 0, 2))
	sky.Edges, sky.Floor = []int{2, 3, 4, 5, 6, 7, 8}, nil
	m := testsky.Build(t, sky)
	bySpectrum := func(values ...float64) (all []float64) {
		for _, value := range values {
			all = append(all, slices.Repeat([]float64{value}, m.Space.Bands)...)
		}
		return all
	}
	e, err := New(t.Context(), m, &Spec{
		Edges: edges, Seed: 1, MostSteps: 100, Threads: 1,
		Roots: bySpectrum(1, 0.5, 0, 0.4, 0, 0), Totals: bySpectrum(1, 0.5, 0, 0.5, 0, 0.3), Bases: bySpectrum(1, 0.4, 0.1, 0.5, 0, 0.3),
	})
	if err != nil {
		t.Fatal(err)
	}
	return e
}

func probeBand(t *testing.T, e *Estimator, d Dealing, pieces ...int) BandSums {
	t.Helper()
	sums := BandSums{make([]float64, e.Spectra()*e.Space.FreeValues), make([]float64, e.Space.FreeValues), make([]float64, e.fields)}
	for i := 1; i < len(pieces); i++ {
		if _, err := e.ProbeBand(t.Context(), d, pieces[i-1], pieces[i], sums); err != nil {
			t.Fatal(err)
		}
	}
	return sums
}

func TestColoursDealEveryModeOnce(t *testing.T) {
	dealt := map[int]bool{}
	for _, mode := range slices.Concat(newEstimator(t).deal(Dealing{Band: 1, Colours: 7}, 0, 7)...) {
		if dealt[mode.at] || mode.l < edges[1] {
			t.Errorf("mode %+v is dealt twice, or is of another band", mode)
		}
		dealt[mode.at] = true
	}
	if len(dealt) != 64-25 {
		t.Errorf("%d modes were dealt", len(dealt))
	}
}

func TestRandomTracesMatchExactOnesAndTheirControlHasNoMean(t *testing.T) {
	const probes = 600
	e := newEstimator(t)
	byEll := probeBand(t, e, Dealing{Band: 0, Colours: 21}, 0, 21).Traces
	floats.Add(byEll, probeBand(t, e, Dealing{Band: 1, Colours: 39}, 0, 39).Traces)
	exact, rows := make([]float64, 2*e.Spectra()*2), make([]float64, probes*2*e.Spectra()*2)
	e.halveIntoBands(exact[:len(exact)/2], floats.ScaleTo(byEll, 2, byEll))
	if _, err := e.ProbeTraces(t.Context(), 0, rows); err != nil {
		t.Fatal(err)
	}
	for i, want := range exact {
		var values []float64
		for row := range slices.Chunk(rows, len(exact)) {
			values = append(values, row[i])
		}
		mean, deviation := stat.MeanStdDev(values, nil)
		if standardError := deviation / math.Sqrt(probes); !(math.Abs(mean-want) < 4*standardError && standardError < 0.02*exact[0]) {
			t.Errorf("value %d is %g ± %g, want %g", i, mean, standardError, want)
		}
	}
}

func TestPiecesOfADealingAddUpAndRoundsDiffer(t *testing.T) {
	e, d := newEstimator(t), Dealing{Band: 1, Colours: 5}
	whole := probeBand(t, e, d, 0, 5).Products
	if !slices.Equal(whole, probeBand(t, e, d, 0, 2, 5).Products) {
		t.Error("one piece and two differ")
	}
	if d.Round++; slices.Equal(whole, probeBand(t, e, d, 0, 5).Products) {
		t.Error("two rounds have the same signs")
	}
}

func TestCancellingAndWrongSizesAreErrors(t *testing.T) {
	e := newEstimator(t)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := e.ProbeTraces(ctx, 0, make([]float64, 2*e.Spectra()*2)); !errors.Is(err, context.Canceled) {
		t.Errorf("a cancelled probe gave %v", err)
	}
	_, traces := e.ProbeTraces(t.Context(), 0, make([]float64, 5))
	_, band := e.ProbeBand(t.Context(), Dealing{Colours: 1}, 0, 1, BandSums{})
	if traces == nil || band == nil {
		t.Error("buffers of the wrong size were accepted")
	}
}
