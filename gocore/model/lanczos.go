package model

import (
	"context"
	"errors"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/lapack/gonum"

	"almanac/gocore/internal/random"
)

// The chance that the margin does not cover Lanczos's shortfall. The sampler checks the bound as it runs, too.
const boundFailure = 1e-5

// lanczosSteps inverts P(relative error > ε) ≤ 1.648 √n exp(−√ε (2k − 1)), which holds for any spectrum
// (Kuczyński & Woźniakowski 1992).
func lanczosSteps(n int) int {
	return int(math.Ceil((math.Log(1.648*math.Sqrt(float64(n))/boundFailure)/math.Sqrt(1-1/margin) + 1) / 2))
}

// topEigenvalue estimates, from below, the largest eigenvalue of a positive semi-definite operator.
func topEigenvalue(ctx context.Context, n int, apply func(dst, src []float64)) (float64, error) {
	before, v, next := make([]float64, n), make([]float64, n), make([]float64, n)
	stream := random.Key(0).Stream() // not the run's seed: every chain must whiten alike
	stream.Fill(v)
	floats.Scale(1/math.Sqrt(floats.Dot(v, v)), v)
	var diagonal, beside []float64
	beta := 0.0
	for range lanczosSteps(n) {
		if err := ctx.Err(); err != nil {
			return 0, err
		}
		apply(next, v)
		floats.AddScaled(next, -beta, before)
		alpha := floats.Dot(next, v)
		floats.AddScaled(next, -alpha, v)
		beta = math.Sqrt(floats.Dot(next, next))
		diagonal, beside = append(diagonal, alpha), append(beside, beta)
		if !(beta > 1e-8*slices.Max(diagonal)) {
			break
		}
		floats.Scale(1/beta, next)
		before, v, next = v, next, before
	}
	if floats.HasNaN(diagonal) || !(gonum.Implementation{}).Dsterf(len(diagonal), diagonal, beside) {
		return 0, errors.New("the noise weights are all zero or not finite; check the mask and the noise level")
	}
	return slices.Max(diagonal), nil
}
