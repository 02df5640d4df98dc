package model

import (
	"math"
	"testing"
)

func TestThePolynomialIsCloseToTheRoot(t *testing.T) {
	at := func(x float64) (sum float64) {
		for k, coefficient := range rootSeries() {
			sum += coefficient * math.Cos(float64(k)*math.Acos(2*x-1))
		}
		return sum
	}
	worst := 0.0
	for i := range 2001 {
		x := math.Pow(float64(i)/2000, 2)
		worst = max(worst, math.Abs(at(x)*at(x)-x))
	}
	if !(worst < 0.0015 && math.Abs(at(0)) < 1e-14) {
		t.Errorf("p² is off by up to %g, and p(0) is %g", worst, at(0))
	}
}
