package kernel

import "math"

var plain = Set{
	Name: "go", Width: 2,
	Expand:  [...]func(_, _, _, _, _, _ []float64, _, _, _ int){expandGo(1), expandGo(2)},
	Project: [...]func(_, _, _, _, _, _ []float64, _, _ int){projectGo(1), projectGo(2)},
	Reduce:  reduceGo[float64],
	Recur:   recurGo, ProjectTile: projectTileGo, ReduceTile: reduceGo[float32], Narrow: narrowGo,
	ExpandTile: [...]func(_, _, _ []float32, _, _, _, _ int){expandTileGo(false), expandTileGo(true)},
	Double:     plainRings[float64](), Single: plainRings[float32](),
	Rotate: rotateGo(1), RotateBack: rotateGo(-1), Blend: blendGo, Deposit: depositGo,
	Mul: mulGo[float64], MulAdd: mulAddGo, MulSub: mulSubGo, MulRoot: mulRootGo,
	Combine:  [...]func(_, _, _, _ []float64, _, _, _, _, _ int){combineGo(mulAddGo, false), combineGo(mulAddGo, true), combineGo(mulSubGo, true)},
	AddRows:  addRowsGo,
	Couple:   [...]func(_, _, _, _ []float64, _ int){coupleGo(false), coupleGo(true)},
	Outer:    outerGo,
	Restride: [...]func(_, _, _ []float64, _, _, _ int){restrideGo(0), restrideGo(1), restrideGo(-1)},
	Prefetch: func([]float64) {},
}

func plainRings[T Float]() Rings[T] {
	return Rings[T]{
		Split:  [...]func(_, _ []T, _, _ int){passGo[T](2, 1), passGo[T](3, 1), passGo[T](4, 1), primeGo[T](5, 1), primeGo[T](11, 1)},
		Merge:  [...]func(_, _ []T, _, _ int){passGo[T](2, -1), passGo[T](3, -1), passGo[T](4, -1), primeGo[T](5, -1), primeGo[T](11, -1)},
		Spread: spreadGo[T], Collect: collectGo[T],
		Quadrants: [...]func(_, _, _, _ []T){quadrantsGo[T](false), quadrantsGo[T](true)},
		Transpose: transposeGo[T], Turn: turnGo[T](1), TurnBack: turnGo[T](-1), Add: addGo[T],
		Scale: func(z, factors []T) { mulGo(z, z, factors) },
	}
}

// expandGo sums p_k·coef over the len(a) steps, an even number, of p_(k+1) = (a_k y + b_k) p_k + p_(k−1).
// state holds p_(−1), then p_0, for each ring. Each map has a real and an imaginary row of coef,
// in which even and odd terms alternate.
func expandGo(maps int) func(phases, coef, state, y, a, b []float64, halfStride, mapStride, rowStride int) {
	return func(phases, coef, state, y, a, b []float64, halfStride, mapStride, rowStride int) {
		for ring := range BlockRings {
			for i := range maps {
				re, im := coef[2*i*rowStride:], coef[(2*i+1)*rowStride:]
				before, p := state[ring], state[BlockRings+ring]
				var evenRe, oddRe, evenIm, oddIm float64
				for k := range a {
					evenRe, oddRe = evenRe+p*re[2*k], oddRe+p*re[2*k+1]
					evenIm, oddIm = evenIm+p*im[2*k], oddIm+p*im[2*k+1]
					before, p = p, (a[k]*y[ring]+b[k])*p+before
				}
				out := phases[ring/Lanes*halfStride+i*mapStride+ring%Lanes:]
				out[0], out[Lanes], out[2*Lanes], out[3*Lanes] = evenRe, oddRe, evenIm, oddIm
			}
		}
	}
}

// projectGo adds p_k·phases to sums[k][row][Width], and leaves state ready for the next steps.
func projectGo(maps int) func(sums, phases, state, y, a, b []float64, halfStride, mapStride int) {
	return func(sums, phases, state, y, a, b []float64, halfStride, mapStride int) {
		for ring := range BlockRings {
			var before, p float64
			for i := range maps {
				in := phases[ring/Lanes*halfStride+i*mapStride+ring%Lanes:]
				evenRe, oddRe, evenIm, oddIm := in[0], in[Lanes], in[2*Lanes], in[3*Lanes]
				before, p = state[ring], state[BlockRings+ring]
				for k := range a {
					s := (*[4]float64)(sums[4*(k*maps+i):])
					s[0], s[1], s[2], s[3] = s[0]+p*evenRe, s[1]+p*oddRe, s[2]+p*evenIm, s[3]+p*oddIm
					before, p = p, (a[k]*y[ring]+b[k])*p+before
				}
			}
			state[ring], state[BlockRings+ring] = before, p
		}
	}
}

// reduceGo fills row with the even and odd totals of the first Width partial sums of each step, and zeroes those.
func reduceGo[T Float](row []float64, sums []T, stride int) {
	for i := range row {
		at := i/2*stride + i%2
		row[i], sums[at] = float64(sums[at]), 0
	}
}

func number[T Float](re, im T) complex128 { return complex(float64(re), float64(im)) }

func load[T Float](z []T, point, lane int) complex128 {
	return number(z[point*Point+lane], z[point*Point+Lanes+lane])
}

func store[T Float](z []T, point, lane int, v complex128) {
	z[point*Point+lane], z[point*Point+Lanes+lane] = T(real(v)), T(imag(v))
}

// Radix3Constants come before the twiddles of a radix-3 pass.
var Radix3Constants = []float64{0.5, math.Sqrt(3) / 2}

// passGo is a decimation-in-frequency pass (sign 1) or its adjoint (sign −1), over groups of radix·span
// points. twiddles holds the cosine and sine of 2π j p/(radix·span), for each j < span and 0 < p < radix.
func passGo[T Float](radix int, sign float64) func(z, twiddles []T, span, groups int) {
	return func(z, twiddles []T, span, groups int) {
		if radix == 3 {
			twiddles = twiddles[len(Radix3Constants):]
		}
		for i := range groups * span {
			first, w := i/span*radix*span+i%span, twiddles[i%span*2*(radix-1):]
			for lane := range Lanes {
				var x [4]complex128
				for p := range radix {
					x[p] = load(z, first+p*span, lane)
				}
				if sign > 0 {
					smallDFT(&x, radix, sign)
				}
				for p := 1; p < radix; p++ {
					x[p] *= number(w[2*p-2], T(sign)*w[2*p-1])
				}
				if sign < 0 {
					smallDFT(&x, radix, sign)
				}
				for p := range radix {
					store(z, first+p*span, lane, x[p])
				}
			}
		}
	}
}

// primeGo is a DFT of each group. In place of twiddles it takes the cosine and sine of 2π j/radix, for each j < radix.
func primeGo[T Float](radix int, sign T) func(z, roots []T, _, groups int) {
	return func(z, roots []T, _, groups int) {
		for i := range groups * Lanes {
			var out [11]complex128
			first, lane := i/Lanes*radix, i%Lanes
			for jk := range radix * radix {
				root := roots[2*(jk/radix*(jk%radix)%radix):]
				out[jk%radix] += load(z, first+jk/radix, lane) * number(root[0], sign*root[1])
			}
			for k := range radix {
				store(z, first+k, lane, out[k])
			}
		}
	}
}

func smallDFT(x *[4]complex128, radix int, sign float64) {
	switch radix {
	case 2:
		x[0], x[1] = x[0]+x[1], x[0]-x[1]
	case 3:
		mid, side := x[0]-0.5*(x[1]+x[2]), complex(0, sign*Radix3Constants[1])*(x[1]-x[2])
		x[0], x[1], x[2] = x[0]+x[1]+x[2], mid+side, mid-side
	case 4:
		s, d, t, e := x[0]+x[2], x[0]-x[2], x[1]+x[3], complex(0, sign)*(x[1]-x[3])
		x[0], x[1], x[2], x[3] = s+t, d+e, s-t, d-e
	}
}

func conj(v complex128) complex128 { return complex(real(v), -imag(v)) }

// spreadGo adds the Fourier modes of north + i·south, where north and south are turn·(even ± x·odd):
// those at +m to up, in order, and those at −m to down, from its end backwards.
func spreadGo[T Float](phases, up, down, x, turns []T, turnStride int) {
	count := len(up) / Point
	for m := range count {
		for lane := range Lanes {
			f, turn := phases[m*Phase+lane:], load(turns[m*turnStride:], 0, lane)
			even, odd := number(f[0], f[2*Lanes]), number(x[lane]*f[Lanes], x[lane]*f[3*Lanes])
			north, south := turn*(even+odd), turn*(even-odd)
			store(up, m, lane, load(up, m, lane)+north+1i*south)
			store(down, count-1-m, lane, load(down, count-1-m, lane)+conj(north)+1i*conj(south))
		}
	}
}

// collectGo is the transpose of spreadGo. It overwrites phases.
func collectGo[T Float](phases, up, down, x, turns []T, turnStride int) {
	count := len(up) / Point
	for m := range count {
		for lane := range Lanes {
			f, turn := phases[m*Phase+lane:], conj(load(turns[m*turnStride:], 0, lane))
			plus, minus := load(up, m, lane), conj(load(down, count-1-m, lane))
			north, south := turn*(plus+minus), turn*1i*(minus-plus)
			even, odd := north+south, north-south
			f[0], f[Lanes], f[2*Lanes], f[3*Lanes] = T(real(even)), x[lane]*T(real(odd)), T(imag(even)), x[lane]*T(imag(odd))
		}
	}
}

// rotateGo multiplies each point of z by its factor (sign 1) or by that factor's conjugate (sign −1).
func rotateGo(sign float64) func(z, factors []float64) {
	return func(z, factors []float64) {
		for i := range len(z) / Point {
			for lane := range Lanes {
				f := load(factors, i, lane)
				store(z, i, lane, load(z, i, lane)*complex(real(f), sign*imag(f)))
			}
		}
	}
}

func addGo[T Float](dst, a, b []T) {
	for i := range dst {
		dst[i] = a[i] + b[i]
	}
}

func mulGo[T Float](dst, a, b []T) {
	for i := range dst {
		dst[i] = a[i] * b[i]
	}
}

func mulAddGo(dst, a, b []float64) {
	for i := range dst {
		dst[i] += a[i] * b[i]
	}
}

func mulSubGo(dst, a, b []float64) {
	for i := range dst {
		dst[i] -= a[i] * b[i]
	}
}

func mulRootGo(dst, a, b []float64) {
	for i := range dst {
		dst[i] = a[i] * math.Sqrt(b[i])
	}
}
