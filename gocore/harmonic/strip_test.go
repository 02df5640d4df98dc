package harmonic

import (
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/internal/random"
	"almanac/gocore/internal/small"
	"almanac/gocore/parallel"
)

func TestStripsMatchLoopsOverTheModes(t *testing.T) {
	for _, lmax := range []int{2, 3, 6, 7, 8, 9, 23, 70, 130, 256, 391, 520} {
		space := NewSpace(lmax, [][]int{{0, 2, 3}, {1}}, 1, slices.Compact([]int{2, 3, max(lmax/2, 3), lmax + 1}))
		loops, matrices, scatter := space.NewLoops(parallel.NewTeam(3)), space.NewCouplings(Full), space.NewScatter()
		a, b, stream := space.NewVector(), space.NewVector(), random.Key(lmax).Stream()
		stream.Fill(a)
		stream.Fill(b)
		want, wantSums := space.NewVector(), space.NewSpectra()
		for _, cell := range space.Cells {
			m := small.New(cell.N())
			stream.Fill(m.Data)
			matrices.Set(&cell, m)
			for _, r := range space.Rows {
				for at := max(cell.From-r.First, 0); at < cell.To-r.First; at++ {
					for i, to := range cell.Components {
						for j, from := range cell.Components {
							x, y := space.Of(a, from, r)[at], space.Of(b, from, r)[at]
							if space.Of(want, to, r)[at] += m.At(i, j)*(x+y) + m.At(j, i)*(x-y); j <= i {
								wantSums[cell.Index(i, j)] += space.Of(a, to, r)[at] * y
							}
						}
					}
				}
			}
		}
		for range 2 { // the second time on used scratch
			got, sums := slices.Repeat([]float64{math.NaN()}, len(a)), space.NewSpectra()
			loops.EachStrip(func(s *Strip) {
				s.Store(got, s.AddTransposed(s.Product(matrices, s.Sum(a, b)), matrices, s.Difference(a, b)))
				scatter.Add(s, s.Load(a), s.Load(b))
			})
			loops.Finish(scatter, sums, space.Cells)
			if !floats.EqualApprox(got, want, 1e-12) || !floats.EqualApprox(sums, wantSums, 1e-10) {
				t.Errorf("lmax %d: products are off by %g, and sums by %g", lmax, floats.Distance(got, want, 1), floats.Distance(sums, wantSums, 1))
			}
		}
	}
}

func TestTeamsOfAnySizeGiveTheSameNormalsAndSums(t *testing.T) {
	space := NewSpace(1100, [][]int{{0, 1}}, 1, []int{2, 300, 1101})
	var found [][]float64
	for _, threads := range []int{1, 20, 200} {
		loops, a, sums := space.NewLoops(parallel.NewTeam(threads)), space.NewVector(), space.NewSpectra()
		loops.EachStrip(func(s *Strip) { s.Store(a, s.Normals(7)) })
		loops.Power(sums, space.NewScatter(), a)
		found = append(found, slices.Concat(a, sums))
	}
	if !slices.Equal(found[0], found[1]) || !slices.Equal(found[0], found[2]) {
		t.Error("the teams differ")
	}
	if normals := slices.Sorted(slices.Values(found[0][:space.Size()])); len(slices.Compact(normals)) < space.Size() {
		t.Error("two squares have the same stream")
	}
}

// Checkpoints of every release hold Hanson's sums for a sample of these.
func TestStripsStayAsTheyWereStored(t *testing.T) {
	layout := NewLayout(1100)
	if strips := layout.Strips(); len(strips) != 289 || strips[100][0].Number != 743 {
		t.Errorf("%d strips, of which number 100 starts at row %d", len(strips), strips[100][0].Number)
	}
}
