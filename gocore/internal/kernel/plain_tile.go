package kernel

// recurGo stores p_k for the len(a) steps of expandGo's recurrence, as tile[k][ring]. It leaves state ready for the next steps.
func recurGo(tile []float32, state, y, a, b []float64) {
	for ring := range BlockRings {
		before, p := state[ring], state[BlockRings+ring]
		for k := range a {
			tile[k*BlockRings+ring] = float32(p)
			before, p = p, (a[k]*y[ring]+b[k])*p+before
		}
		state[ring], state[BlockRings+ring] = before, p
	}
}

// expandTileGo is expandGo, with the p_k of a tile.
func expandTileGo(accumulate bool) func(phases, coef, tile []float32, maps, halfStride, mapStride, rowStride int) {
	return func(phases, coef, tile []float32, maps, halfStride, mapStride, rowStride int) {
		for i := range maps {
			re, im := coef[2*i*rowStride:], coef[(2*i+1)*rowStride:]
			for ring := range BlockRings {
				var evenRe, oddRe, evenIm, oddIm float32
				for k := range len(tile) / BlockRings {
					p := tile[k*BlockRings+ring]
					evenRe, oddRe = evenRe+p*re[2*k], oddRe+p*re[2*k+1]
					evenIm, oddIm = evenIm+p*im[2*k], oddIm+p*im[2*k+1]
				}
				out := phases[ring/Lanes*halfStride+i*mapStride+ring%Lanes:]
				for column, sum := range [4]float32{evenRe, oddRe, evenIm, oddIm} {
					if accumulate {
						sum += out[column*Lanes]
					}
					out[column*Lanes] = sum
				}
			}
		}
	}
}

// projectTileGo adds p_k·phases to each map's sums[k][row][2·Width]. It uses the first two of those.
func projectTileGo(sums, phases, tile []float32, maps, halfStride, mapStride, sumsStride int) {
	for i := range maps {
		for ring := range BlockRings {
			in := phases[ring/Lanes*halfStride+i*mapStride+ring%Lanes:]
			evenRe, oddRe, evenIm, oddIm := in[0], in[Lanes], in[2*Lanes], in[3*Lanes]
			for k := range len(tile) / BlockRings {
				s, p := (*[8]float32)(sums[i*sumsStride+8*k:]), tile[k*BlockRings+ring]
				s[0], s[1], s[4], s[5] = s[0]+p*evenRe, s[1]+p*oddRe, s[4]+p*evenIm, s[5]+p*oddIm
			}
		}
	}
}

func narrowGo(dst []float32, src, scale []float64) {
	for i, value := range src {
		dst[i] = float32(scale[0] * value)
	}
}
