package kernel

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

const fence = 40

// compare runs one call on the twin and on each tuned set, with the same random buffers of the given
// sizes. Every buffer, with a fence on both sides, must then agree.
func compare[T Float](t *testing.T, sizes []int, run func(s *Set, b [][]T)) {
	t.Helper()
	tolerance := 1e-13
	if isSingle[T]() {
		tolerance = 1e-5
	}
	outcome := func(s *Set) (all [][]T) {
		rng := rand.New(rand.NewPCG(1, 2))
		var inner [][]T
		for _, n := range sizes {
			whole := make([]T, n+2*fence)
			for i := range whole {
				whole[i] = T(2*rng.Float64() - 1)
			}
			all, inner = append(all, whole), append(inner, whole[fence:fence+n:fence+n])
		}
		run(s, inner)
		return all
	}
	want := outcome(&plain)
	for _, s := range tuned() {
		for b, got := range outcome(s) {
			for i := range got {
				if !(math.Abs(float64(got[i]-want[b][i])) <= tolerance*(1+math.Abs(float64(want[b][i])))) {
					t.Fatalf("%s, sizes %v: buffer %d[%d] = %g, twin has %g", s.Name, sizes, b, i-fence, got[i], want[b][i])
				}
			}
		}
	}
}

func TestExpandMatchesTwin(t *testing.T) {
	for maps := 1; maps <= 2; maps++ {
		for steps := 0; steps <= 10; steps += 2 {
			row := 2*steps + 3
			compare(t, []int{200, 2 * maps * row, 2 * BlockRings, BlockRings, steps, steps}, func(s *Set, b [][]float64) {
				s.Expand[maps-1](b[0], b[1], b[2], b[3], b[4], b[5], 100, 40, row)
			})
		}
	}
}

// The partial sums differ in width, so the two kernels are compared together.
func TestProjectAndReduceMatchTwins(t *testing.T) {
	for maps := 1; maps <= 2; maps++ {
		for steps := 2; steps <= 10; steps += 2 {
			compare(t, []int{200, 4 * maps * steps, 2 * BlockRings, BlockRings, steps, steps}, func(s *Set, b [][]float64) {
				stride := 2 * maps * s.Width
				sums := make([]float64, steps*stride+fence)
				for range 2 {
					s.Project[maps-1](sums, b[0], b[2], b[3], b[4], b[5], 100, 40)
				}
				for row := range 2 * maps {
					s.Reduce(b[1][row*2*steps:][:2*steps], sums[row*s.Width:], stride)
				}
				if slices.Max(sums) != 0 || slices.Min(sums) != 0 {
					t.Errorf("%s left partial sums behind", s.Name)
				}
			})
		}
	}
}

// inDoubles makes buffers of singles serve a kernel that takes doubles.
func inDoubles(singles []float32, use func(doubles []float64)) {
	doubles := make([]float64, len(singles))
	for i, value := range singles {
		doubles[i] = float64(value)
	}
	use(doubles)
	copy(singles, Rounded(doubles, 1))
}

func TestRecurAndNarrowMatchTwins(t *testing.T) {
	for steps := 0; steps <= 10; steps += 2 {
		compare(t, []int{steps * BlockRings, 3*BlockRings + 2*steps}, func(s *Set, b [][]float32) {
			inDoubles(b[1], func(d []float64) {
				s.Recur(b[0], d[:2*BlockRings], d[2*BlockRings:], d[3*BlockRings:][:steps], d[3*BlockRings+steps:])
			})
		})
		compare(t, []int{4 * steps, 4*steps + 1}, func(s *Set, b [][]float32) {
			inDoubles(b[1], func(d []float64) { s.Narrow(b[0], d[1:], d) })
		})
	}
}

func TestTileSumsMatchTwins(t *testing.T) {
	for maps := 1; maps <= 3; maps++ {
		for steps := 2; steps <= 10; steps += 2 {
			row := 2*steps + 3
			sizes := []int{300, 2 * maps * row, steps * BlockRings}
			for adds := range 2 {
				compare(t, sizes, func(s *Set, b [][]float32) { s.ExpandTile[adds](b[0], b[1], b[2], maps, 150, 40, row) })
			}
			compare(t, sizes, func(s *Set, b [][]float32) {
				stride := 4 * s.Width
				sums := make([]float32, maps*(steps*stride+fence))
				for range 2 {
					s.ProjectTile(sums, b[0], b[2], maps, 150, 40, len(sums)/maps)
				}
				inDoubles(b[1], func(rows []float64) {
					for i := range 2 * maps {
						s.ReduceTile(rows[i*row:][:2*steps], sums[i/2*len(sums)/maps+i%2*stride/2:], stride)
					}
				})
				if slices.Max(sums) != 0 || slices.Min(sums) != 0 {
					t.Errorf("%s left partial sums behind", s.Name)
				}
			})
		}
	}
}

func TestRingKernelsMatchTwins(t *testing.T) {
	for _, test := range []func(*testing.T){
		comparePasses[float64], comparePasses[float32], comparePrimes[float64], comparePrimes[float32],
		compareMoves[float64], compareMoves[float32],
	} {
		test(t)
	}
}

func comparePasses[T Float](t *testing.T) {
	constants := NewTable(Radix3Constants)
	for radix := 2; radix <= 4; radix++ {
		for i := range 12 {
			span, groups := 1+i%4, 1+i/4
			sizes := []int{radix * span * groups * Point, 2*(radix-1)*span + 2}
			compare(t, sizes, func(s *Set, b [][]T) {
				copy(b[1], Values[T](&constants))
				ringsOf[T](s).Split[radix-2](b[0], b[1], span, groups)
			})
			compare(t, sizes, func(s *Set, b [][]T) {
				copy(b[1], Values[T](&constants))
				ringsOf[T](s).Merge[radix-2](b[0], b[1], span, groups)
			})
		}
	}
}

func comparePrimes[T Float](t *testing.T) {
	for kind := 3; kind < len(Radices); kind++ {
		var roots []T
		for j := range Radices[kind] {
			sin, cos := math.Sincos(2 * math.Pi * float64(j) / float64(Radices[kind]))
			roots = append(roots, T(cos), T(sin))
		}
		sizes := []int{3 * Radices[kind] * Point}
		compare(t, sizes, func(s *Set, b [][]T) { ringsOf[T](s).Split[kind](b[0], roots, 1, 3) })
		compare(t, sizes, func(s *Set, b [][]T) { ringsOf[T](s).Merge[kind](b[0], roots, 1, 3) })
	}
}

func compareMoves[T Float](t *testing.T) {
	each := func(sizes []int, run func(k *Rings[T], b [][]T)) {
		t.Helper()
		compare(t, sizes, func(s *Set, b [][]T) { run(ringsOf[T](s), b) })
	}
	for n := 1; n <= 5; n++ {
		sizes := []int{n * Phase, n * Point, n * Point, Lanes, n * Point}
		for _, stride := range []int{0, Point} {
			each(sizes, func(k *Rings[T], b [][]T) { k.Spread(b[0], b[1], b[2], b[3], b[4], stride) })
			each(sizes, func(k *Rings[T], b [][]T) { k.Spread(b[0], b[1], b[1], b[3], b[4], stride) })
			each(sizes, func(k *Rings[T], b [][]T) { k.Collect(b[0], b[1], b[2], b[3], b[4], stride) })
		}
		for i := range 2 {
			each([]int{2 * n * Phase, 2 * n * Phase, Point, Point}, func(k *Rings[T], b [][]T) { k.Quadrants[i](b[0], b[1], b[2], b[3]) })
		}
		each(sizes, func(k *Rings[T], b [][]T) { k.Scale(b[1], b[2]) })
		each([]int{n * Point, 2 * n}, func(k *Rings[T], b [][]T) { k.Turn(b[0], b[1]) })
		each([]int{n * Point, 2 * n}, func(k *Rings[T], b [][]T) { k.TurnBack(b[0], b[1]) })
	}
	each([]int{200, 600}, func(k *Rings[T], b [][]T) { k.Transpose(b[0], b[1], 3, 20, 9, 5, 64, 16) })
	each([]int{200, 600}, func(k *Rings[T], b [][]T) { k.Transpose(b[0], b[1], 150, -16, 8, 500, -32, 8) })
	for n := range 4*Lanes + 1 {
		each([]int{n, n, n}, func(k *Rings[T], b [][]T) { k.Add(b[0], b[1], b[2]) })
	}
}

func TestPixelKernelsMatchTwins(t *testing.T) {
	for n := 1; n <= 5; n++ {
		compare(t, []int{n * Point, n * Point}, func(s *Set, b [][]float64) { s.Rotate(b[0], b[1]) })
		compare(t, []int{n * Point, n * Point}, func(s *Set, b [][]float64) { s.RotateBack(b[0], b[1]) })
		compare(t, []int{Point, 2 * n * Point, 2 * n}, func(s *Set, b [][]float64) { s.Blend(b[0], b[1], b[2]) })
		compare(t, []int{Point, 2 * n * 19, 2 * n, 1}, func(s *Set, b [][]float64) { s.Deposit(b[0], b[1], b[2], b[3], 19) })
	}
}

func TestProductsMatchTwinsAtEveryTailLength(t *testing.T) {
	for n := range 4*Lanes + 1 {
		compare(t, []int{n, n, n}, func(s *Set, b [][]float64) { s.Mul(b[0], b[1], b[2]) })
		compare(t, []int{n, n, n}, func(s *Set, b [][]float64) { s.MulAdd(b[0], b[1], b[2]) })
		compare(t, []int{n, n, n}, func(s *Set, b [][]float64) { s.MulSub(b[0], b[1], b[2]) })
		compare(t, []int{n, n, n}, func(s *Set, b [][]float64) {
			mulGo(b[2], b[2], b[2])
			s.MulRoot(b[0], b[1], b[2])
		})
	}
}

func TestSumsMatchLoopsAtEveryLength(t *testing.T) {
	terms := map[int][][2]int{2: {{0, 1}, {1, 0}, {2, 2}}, 0: {{1, 2}}}
	var sums Sums
	for _, row := range []int{2, 0} {
		sums.Append(row, terms[row]...)
	}
	defer func(before *Set) { Active = before }(Active)
	for n := 1; n < 2*tile+3*Lanes; n++ {
		for kind, sign := range []float64{1, 1, -1} {
			compare(t, []int{3*n + 2, 3*n + 4, 3 * n}, func(s *Set, b [][]float64) {
				Active = s
				want := append([]float64{}, b[0]...)
				for row, own := range terms {
					for i := range n {
						if kind == 0 {
							want[row*(n+1)+i] = 0
						}
						for _, term := range own {
							want[row*(n+1)+i] += sign * b[1][term[0]*(n+2)+i] * b[2][term[1]*n+i]
						}
					}
				}
				sums.run(kind, Rows{b[0], n + 1}, Rows{b[1], n + 2}, Rows{b[2], n}, n)
				for i := range want {
					if !(math.Abs(b[0][i]-want[i]) < 1e-14) {
						t.Fatalf("%s, kind %d, length %d: value %d is %g, want %g", s.Name, kind, n, i, b[0][i], want[i])
					}
				}
			})
		}
	}
}

func TestAddRowsMatchesItsTwinAtEveryLength(t *testing.T) {
	defer func(before *Set) { Active = before }(Active)
	for n := Lanes; n < 7*Lanes; n++ {
		compare(t, []int{n, 7, 4 * (n + 1)}, func(s *Set, b [][]float64) {
			Active = s
			AddRows(b[0], b[1], 2, Rows{b[2], n + 1}, n%5)
		})
	}
}

func TestTileKernelsMatchTwins(t *testing.T) {
	var p Pattern
	p.Append(2, [2]int{0, 1}, [2]int{3, 0}, [2]int{2, 2})
	p.Append(0, [2]int{1, 2})
	sizes := []int{3 * Tile, 4 * Lanes, 3 * Tile}
	compare(t, sizes, func(s *Set, b [][]float64) { s.Outer(b[0], b[1], b[2], p.table, p.rows) })
	for kind := range 2 {
		compare(t, sizes, func(s *Set, b [][]float64) { s.Couple[kind](b[0], b[1], b[2], p.table, p.rows) })
	}
	for i := range 9 {
		compare(t, []int{50, 30, 30}, func(s *Set, b [][]float64) { s.Restride[i%3](b[0], b[1], b[2], 19, 11, i/3) })
	}
}

func TestUnknownSetIsAnError(t *testing.T) {
	if _, err := choose("sse9"); err == nil {
		t.Error("an unknown name was accepted")
	}
	if set, err := choose("go"); set != &plain || err != nil {
		t.Errorf("choose(go) = %s, %v", set.Name, err)
	}
}
