package spectra

import (
	"math"

	"almanac/gocore/internal/small"
)

// lift is the part of the matching prior that is not conjugate. With M = N − I,
// |C + N|^(−k) = |P|^k |I + P M|^(−k). The first factor adds 2k degrees of freedom, and this is the second.
// Along one column f of P's factor it is (1 + fᵀK f)^(−k), where K = M (I + P₀M)⁻¹ and P₀ = P − f fᵀ.
type lift struct {
	power  float64
	excess []float64 // the diagonal of √M

	// Set by begin. K = ZᵀZ, so fᵀK f = |g|² with g = Z f, and entry i of the column moves g along row i of steps.
	g     []float64
	steps small.Matrix
}

// begin prepares for column j of A, where P = R⁻ᵀ A Aᵀ R⁻¹.
func (l *lift) begin(bartlett, inverse small.Matrix, j int, scratch [3]small.Matrix) {
	root, scaled, column := scratch[0].Identity(), scratch[1], l.g
	for i := range root.N {
		for c, size := range l.excess {
			scaled.Set(i, c, size*inverse.At(i, c))
		}
	}
	combine := func(rows small.Matrix, k int) {
		clear(column)
		for i := k; i < root.N; i++ {
			small.AddScaled(column, bartlett.At(i, k), rows.Row(i))
		}
	}
	for k := range root.N {
		if k != j {
			combine(scaled, k)
			root.Update(column)
		}
	}
	l.steps = scratch[2]
	for i := j; i < root.N; i++ {
		root.Solve(l.steps.Row(i), scaled.Row(i))
	}
	combine(l.steps, j)
}

// along gives the factor's quadratic in the change δ of entry i.
func (l *lift) along(i int) bend {
	d := l.steps.Row(i)
	return bend{l.power, 1 + small.Dot(l.g, l.g), small.Dot(l.g, d), small.Dot(d, d)}
}

// bend is the factor (level + 2·slope·δ + curve·δ²)^(−power).
type bend struct{ power, level, slope, curve float64 }

func (b *bend) logRatio(delta float64) float64 {
	if b.power == 0 {
		return 0
	}
	return -b.power * math.Log1p(delta*(2*b.slope+b.curve*delta)/b.level)
}

func (b *bend) move(delta float64) {
	b.level, b.slope = b.level+delta*(2*b.slope+b.curve*delta), b.slope+b.curve*delta
}
