package spectra

import (
	"math"
	"testing"
)

func TestSliceEndsLieAtTheDrop(t *testing.T) {
	for _, power := range []float64{-0.6, 0, 0.2, 1, 30, 4e6} {
		for _, offset := range []float64{1e-6, 0.3, 0.999, 1, 1.001, 5} {
			for _, drop := range []float64{1e-6, 0.7, 30} {
				x := offset * math.Sqrt(max(power, 1))
				e := entry{x: x, power: power, diagonal: true}
				lo, hi := e.slice(drop)
				if !(-x <= lo && lo < 0 && 0 < hi) {
					t.Fatalf("power %g, x %g, drop %g: slice %g to %g", power, x, drop, lo, hi)
				}
				for _, delta := range []float64{lo, hi} {
					fall := delta*(x+delta/2) - power*math.Log1p(delta/x)
					if x+delta > 1e-6*x && !(math.Abs(fall-drop) < 1e-9*(drop+math.Abs(delta*x)+max(power, 0))) {
						t.Errorf("power %g, x %g: the density falls by %g at δ = %g, want %g", power, x, fall, delta, drop)
					}
				}
			}
		}
	}
}
