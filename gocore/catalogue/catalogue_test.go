package catalogue

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/parallel"
)

const rows = 2*rowsPerTask + 77

func uniform(rng *rand.Rand, n int, top float64) []float64 {
	values := make([]float64, n)
	for i := range values {
		values[i] = top * rng.Float64()
	}
	return values
}

func TestMomentsAreThoseOfALoopOverTheRows(t *testing.T) {
	rng, pixels := rand.New(rand.NewPCG(1, 2)), 3*pixelGroups+5
	pixel, x, y := uniform(rng, rows, float64(pixels)), uniform(rng, rows, 1), uniform(rng, rows, 1)
	want := [][]float64{make([]float64, pixels), make([]float64, pixels)}
	for row := range pixel {
		pixel[row] = math.Floor(pixel[row]) * float64(row%2) // half of them crowd one pixel
		want[0][int(pixel[row])]++
		want[1][int(pixel[row])] += float64(x[row] * y[row] * y[row])
	}
	for _, threads := range []int{1, 3} {
		got := [][]float64{make([]float64, pixels), make([]float64, pixels)}
		AddMoments(parallel.NewTeam(threads), got, [][]int{{}, {0, 1, 1}}, pixel, [][]float64{x, y})
		if !slices.Equal(got[0], want[0]) || !slices.Equal(got[1], want[1]) {
			t.Errorf("%d threads: the sums differ", threads)
		}
	}
}

func TestSpreadMatchesALoopWhateverTheThreads(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	g := &Grid{Rings: 80, Kernel: uniform(rng, 2*Taps, 1)}
	theta, phi, values := uniform(rng, rows, math.Pi), uniform(rng, rows, 2*math.Pi), uniform(rng, rows, 1)
	theta[0], phi[0], theta[1], phi[1] = 0, 0, math.Pi, 2*math.Pi
	want := make([]float64, g.Size())
	for row, value := range values {
		ring, t := g.place(theta[row])
		node, u := g.place(phi[row])
		for i := range Taps {
			for j := range Taps {
				want[(ring+i)*g.stride()+node+j] += value * (g.Kernel[i] + t*g.Kernel[Taps+i]) * (g.Kernel[j] + u*g.Kernel[Taps+j])
			}
		}
	}
	var found [][]float64
	for _, threads := range []int{1, 3} {
		found = append(found, make([]float64, g.Size()))
		g.Spread(parallel.NewTeam(threads), found[len(found)-1:], theta, phi, [][]float64{values})
	}
	if !floats.EqualApprox(found[0], want, 1e-11) || !slices.Equal(found[0], found[1]) {
		t.Errorf("off by %g, and by %g on three threads", floats.Distance(found[0], want, 2), floats.Distance(found[0], found[1], 2))
	}
}
