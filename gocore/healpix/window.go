package healpix

import (
	"math"

	"gonum.org/v1/gonum/integrate/quad"
)

// Pixels are sampled on a Gauss-Legendre grid of this order, and beyond maxWindowNside the window
// depends on l/nside alone to better than 1e-5.
const (
	windowNodes    = 6
	maxWindowNside = 128
	separationBins = 2048
)

type vector [3]float64

// onFace maps coordinates in [0, 1]² on a base pixel to the sphere, preserving area. The polar face
// lies over 0 ≤ φ ≤ π/2, and the equatorial one is centred on φ = 0.
func onFace(polar bool, x, y float64) vector {
	height := x + y - 1
	if polar {
		height++
	}
	z, phi := 2*height/3, math.Pi/4*(x-y)
	if height > 1 {
		rest := 2 - height
		z, phi = 1-rest*rest/3, phi/rest
	}
	sin := math.Sqrt(1 - z*z)
	return vector{sin * math.Cos(phi), sin * math.Sin(phi), z}
}

// separations histograms 1 − cos γ between two points of one pixel, over all pixels.
// It returns each bin's weight and mean.
func separations(nside int) (weights, versines []float64) {
	var nodes, nodeWeights [windowNodes]float64
	quad.Legendre{}.FixedLocations(nodes[:], nodeWeights[:], 0, 1)
	weights, versines = make([]float64, separationBins), make([]float64, separationBins)
	n := float64(nside)
	for pixel := range 2 * nside * nside {
		polar, ix, iy := pixel%2 == 0, pixel/2%nside, pixel/2/nside
		share := 1 / (3 * n * n)
		if polar {
			share *= 2
		}
		var points [windowNodes * windowNodes]vector
		var pointWeights [windowNodes * windowNodes]float64
		for i := range points {
			points[i] = onFace(polar, (float64(ix)+nodes[i%windowNodes])/n, (float64(iy)+nodes[i/windowNodes])/n)
			pointWeights[i] = nodeWeights[i%windowNodes] * nodeWeights[i/windowNodes]
			weights[0] += share * pointWeights[i] * pointWeights[i]
			for j, other := range points[:i] {
				dx, dy, dz := points[i][0]-other[0], points[i][1]-other[1], points[i][2]-other[2]
				versine, weight := (dx*dx+dy*dy+dz*dz)/2, 2*share*pointWeights[i]*pointWeights[j]
				bin := min(int(math.Sqrt(versine)*n/1.6*separationBins), separationBins-1) // no pixel is wider than 2.2/nside
				weights[bin] += weight
				versines[bin] += weight * versine
			}
		}
	}
	for bin, weight := range weights {
		if weight > 0 {
			versines[bin] /= weight
		}
	}
	return weights, versines
}

// PixelWindow returns, from l = 0, the factor by which averaging over pixels damps a field of spin 0 or 2.
// Its square is the mean of d^l_ss(γ) over pairs of points in one pixel.
func PixelWindow(nside, lmax, spin int) []float64 {
	sampled := min(nside, maxWindowNside)
	weights, versines := separations(sampled)
	shrink := float64(sampled*sampled) / float64(nside*nside)
	window, s2 := make([]float64, lmax+1), float64(spin*spin)
	for bin, weight := range weights {
		x := 1 - shrink*versines[bin]
		before, d := 0.0, math.Pow((1+x)/2, float64(spin))
		for ell := spin; ell <= lmax; ell++ {
			window[ell] += weight * d
			if l := float64(ell); ell == 0 {
				before, d = d, x
			} else {
				before, d = d, ((2*l+1)*(l*(l+1)*x-s2)*d-(l+1)*(l*l-s2)*before)/(l*((l+1)*(l+1)-s2))
			}
		}
	}
	for l, square := range window {
		window[l] = math.Sqrt(max(square, 0))
	}
	return window
}
