package fft

import (
	"math/cmplx"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/dsp/fourier"
	"gonum.org/v1/gonum/floats"

	"almanac/gocore/internal/kernel"
)

func TestForwardMatchesGonumAndAdjointUndoesIt(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	for n := 3; n <= 6144; n = GoodLength(n + 1) {
		plan, z := For(n), make([]float64, n*kernel.Point)
		for i := range z {
			z[i] = rng.NormFloat64()
		}
		before, lane := slices.Clone(z), rng.IntN(kernel.Lanes)
		at := func(z []float64, i int) complex128 {
			return complex(z[i*kernel.Point+lane], z[i*kernel.Point+kernel.Lanes+lane])
		}
		input := make([]complex128, n)
		for i := range input {
			input[i] = at(z, i)
		}
		plan.Forward(z)
		for i, want := range fourier.NewCmplxFFT(n).Sequence(nil, input) {
			if got := at(z, plan.Position[i]); !(cmplx.Abs(got-want) < 1e-11) {
				t.Fatalf("length %d: output %d is %v, want %v", n, i, got, want)
			}
		}
		plan.Adjoint(z)
		floats.Scale(1/float64(n), z)
		if !floats.EqualApprox(z, before, 1e-13) {
			t.Errorf("length %d: Adjoint(Forward(z)) is not n·z", n)
		}
	}
}
