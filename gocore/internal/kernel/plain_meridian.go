package kernel

// transposeGo moves two squares of Lanes × Lanes values, a gap apart. Their rows lie a stride apart, which may be negative.
func transposeGo[T Float](dst, src []T, dstFirst, dstStride, dstGap, srcFirst, srcStride, srcGap int) {
	for square := range 2 {
		for i := range Lanes {
			for j, value := range src[srcFirst+square*srcGap+i*srcStride:][:Lanes] {
				dst[dstFirst+square*dstGap+j*dstStride+i] = value
			}
		}
	}
}

// quadrantsGo takes the phases of two orders at a time. With (e, o) the even and odd parts of the first and (e′, o′) those
// of the second, it gives e ± o + (e′ ± o′) and then e ± o − (e′ ± o′). before and after hold a factor for each lane's even
// part, then for its odd part.
func quadrantsGo[T Float](accumulate bool) func(dst, src, before, after []T) {
	return func(dst, src, before, after []T) {
		for at := 0; at < len(dst); at += 2 * Phase {
			for i := range Point {
				lane, first := i%Lanes, at+i/Lanes*Point+i%Lanes
				e, o := before[lane]*src[first], before[Lanes+lane]*src[first+Lanes]
				f, p := before[lane]*src[first+Phase], before[Lanes+lane]*src[first+Phase+Lanes]
				for k, value := range [4]T{e + o + (f + p), e - o + (f - p), e + o - (f + p), e - o - (f - p)} {
					place := first + k/2*Phase + k%2*Lanes
					if !accumulate {
						dst[place] = 0
					}
					dst[place] += after[k%2*Lanes+lane] * value
				}
			}
		}
	}
}

// turnGo is rotateGo with one complex factor for all lanes of a point.
func turnGo[T Float](sign T) func(z, factors []T) {
	return func(z, factors []T) {
		for i := range len(z) / Point {
			for lane := range Lanes {
				store(z, i, lane, load(z, i, lane)*number(factors[2*i], sign*factors[2*i+1]))
			}
		}
	}
}

// blendGo sets a point to the weighted sum of the first points of z, of which there is an even number.
func blendGo(point, z, weights []float64) {
	for i := range Point {
		point[i] = 0
		for k, weight := range weights {
			point[i] += weight * z[k*Point+i]
		}
	}
}

// depositGo adds the transpose of blendGo, times one scale, to points of z that lie a stride apart.
func depositGo(point, z, weights, scale []float64, stride int) {
	for k, weight := range weights {
		for i := range Point {
			z[k*stride+i] += weight * (point[i] * scale[0])
		}
	}
}
