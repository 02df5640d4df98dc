package quadratic

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/floats"
)

func probeTemplate(t *testing.T, e *Estimator, ranges ...int) TemplateSums {
	t.Helper()
	n := len(ranges) - 1
	sums := TemplateSums{make([]float64, 1), make([]float64, n*n), make([]float64, n)}
	if _, err := e.ProbeTemplate(t.Context(), 2, ranges, []float64{1, 0}, []float64{0.6, 0.8}, sums); err != nil {
		t.Fatal(err)
	}
	return sums
}

func TestATemplatesRangesAddUpToTheWhole(t *testing.T) {
	e := newEstimator(t)
	whole, parts := probeTemplate(t, e, 2, lmax+1), probeTemplate(t, e, 2, 4, 6, lmax+1)
	for name, pair := range map[string][2][]float64{"covariance": {whole.Covariance, parts.Covariance}, "size": {whole.Sizes, parts.Sizes}} {
		if want, got := pair[0][0], floats.Sum(pair[1]); !(math.Abs(got/want-1) < 0.01) {
			t.Errorf("the ranges' %s sums to %g, and the whole's is %g", name, got, want)
		}
	}
}

func TestTemplatesThatAMapLacksAreAnError(t *testing.T) {
	e, sums := newEstimator(t), TemplateSums{make([]float64, 1), make([]float64, 1), make([]float64, 1)}
	for _, bad := range []struct {
		number int
		edges  []int
		mix    []float64
	}{{9, []int{2, 5}, []float64{1, 0}}, {0, []int{2, 5}, []float64{1}}, {0, []int{2, lmax + 2}, []float64{1, 0}}, {0, []int{2, 4, 5}, []float64{1, 0}}} {
		if _, err := e.ProbeTemplate(t.Context(), bad.number, bad.edges, bad.mix, bad.mix, sums); err == nil {
			t.Errorf("%+v was accepted", bad)
		}
	}
	tooFew := Projections{Maps: []int{0}, Edges: []int{2, 5}, Sums: [][]float64{make([]float64, 2)}}
	if _, err := e.Power(t.Context(), make([]float64, e.Space.FreeValues), tooFew, nil); err == nil {
		t.Error("room for one template was accepted for two")
	}
}
