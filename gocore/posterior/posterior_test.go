package posterior

import (
	"fmt"
	"math"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"almanac/gocore/internal/random"
	"almanac/gocore/internal/testsky"
)

// eachCase covers groups of 1 to 4, in both systems, at a dispersed starting point.
func eachCase(t *testing.T, test func(t *testing.T, p *Posterior, y []float64)) {
	for _, system := range []string{"cholesky", "log"} {
		for _, spins := range [][]int{{0}, {2}, {0, 2}, {2, 2}} {
			for _, q := range []float64{0, 0.7, -0.4} {
				t.Run(fmt.Sprint(system, spins, q), func(t *testing.T) {
					p, err := New(testsky.New(t, 3, 7, q, spins...).NewWorkspace(1), system)
					if err != nil {
						t.Fatal(err)
					}
					y := make([]float64, p.Dimension())
					p.Start(y, 11)
					test(t, p, y)
				})
			}
		}
	}
}

// differences returns the first and second derivatives of ψ along coordinate i.
func differences(p *Posterior, y []float64, i int, step float64) (slope, curvature float64) {
	scratch, centre := make([]float64, len(y)), y[i]
	var values [3]float64
	for k := range values {
		y[i] = centre + float64(k-1)*step
		values[k] = p.Evaluate(scratch, y)
	}
	y[i] = centre
	return (values[2] - values[0]) / (2 * step), (values[2] - 2*values[1] + values[0]) / (step * step)
}

func checkGradient(t *testing.T, p *Posterior, y []float64) {
	grad := make([]float64, len(y))
	p.Evaluate(grad, y)
	for i := range y {
		if want, _ := differences(p, y, i, 1e-5); !(math.Abs(grad[i]-want) < 1e-6*(1+math.Abs(want))) {
			t.Fatalf("coordinate %d of %d: gradient %g, differences %g", i, len(y), grad[i], want)
		}
	}
}

func TestGradientMatchesFiniteDifferences(t *testing.T) { eachCase(t, checkGradient) }

func TestGradientWithKnownCellsAndTheMatchingPrior(t *testing.T) {
	for _, system := range []string{"cholesky", "log"} {
		p, err := New(testsky.Build(t, testsky.Roughened(testsky.Spec(3, 7, 0.4, 0, 2))).NewWorkspace(1), system)
		if err != nil {
			t.Fatal(err)
		}
		y := make([]float64, p.Dimension())
		p.Start(y, 11)
		checkGradient(t, p, y)
	}
}

func TestCurvatureMatchesFiniteDifferences(t *testing.T) {
	eachCase(t, func(t *testing.T, p *Posterior, y []float64) {
		diagonal, ratios := make([]float64, len(y)), []float64{}
		p.Curvature(diagonal, y, 12)
		for i := range y {
			_, want := differences(p, y, i, 1e-3)
			ratio := diagonal[i] / want
			// Monte Carlo leaves 20%. The spectra's entries may also have been raised to keep them positive.
			if !(diagonal[i] > 0) || (want > 0 && ratio < 0.4) || (i < p.work.Space.Size() && ratio > 2) {
				t.Fatalf("coordinate %d of %d: curvature %g, differences %g", i, len(y), diagonal[i], want)
			}
			ratios = append(ratios, ratio)
		}
		if mean := stat.Mean(ratios[:p.work.Space.Size()], nil); !(math.Abs(mean-1) < 0.06) {
			t.Errorf("the map's curvatures are %g of the true ones", mean)
		}
	})
}

func TestRiseIsTheChangeInPotential(t *testing.T) {
	eachCase(t, func(t *testing.T, p *Posterior, y []float64) {
		grad, shift, stream := make([]float64, len(y)), make([]float64, len(y)), random.Key(5).Stream()
		before := p.Evaluate(grad, y)
		stream.Fill(shift)
		floats.AddScaled(y, 0.1, shift)
		p.Gradient(grad, y)
		rise := p.Rise()
		if want := p.Evaluate(grad, y) - before; !(math.Abs(rise-want) < 1e-9) {
			t.Errorf("rise %g, want %g", rise, want)
		}
	})
}

func TestLogGradientAtEqualEigenvalues(t *testing.T) {
	p, _ := New(testsky.New(t, 3, 7, 0, 0, 2).NewWorkspace(1), "log")
	y, grad := make([]float64, p.Dimension()), make([]float64, p.Dimension())
	p.Start(y, 1)
	clear(y[p.work.Space.Size():])
	p.Evaluate(grad, y)
	for i := p.work.Space.Size(); i < len(y); i++ {
		if want, _ := differences(p, y, i, 1e-5); !(math.Abs(grad[i]-want) < 1e-6*(1+math.Abs(want))) {
			t.Errorf("coordinate %d: gradient %g, differences %g", i, grad[i], want)
		}
	}
}
