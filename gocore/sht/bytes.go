package sht

// The sizes of what this package allocates, to a few per cent. The test of chain.Bytes holds them to the real heap.

// PlanBytes is that of a Plan, once it has been to the pixels and to few rings.
func PlanBytes(nside int, f Field) float64 {
	n, ells := float64(nside), float64(f.Lmax+1)
	chirps := n * (66*n + 30*ells)
	if nside&(nside-1) != 0 { // the belt needs them too
		chirps *= 3
	}
	starts, recurrences := 40*n*ells, float64(16+10*f.Spin)*ells*ells
	return min(chirps, 8*float64(mostKeptChirps)) + starts + recurrences
}

// WorkspaceBytes is that of a Workspace that has served such a plan: a slab of pixels, and the phases of all rings.
func WorkspaceBytes(nside int, f Field) float64 {
	values := float64(12 * nside * nside * f.Maps())
	return 8*float64(f.Maps()*slabLength(nside)) + 5.4*values*float64(f.Lmax+1)/float64(nside)
}

// fewRingBytes is that of one map of weights on few rings.
func fewRingBytes(lmax int) float64 { return 60 * float64(lmax+1) * float64(lmax+1) }

// PixelWeightBytes is that of Weights for one map of them, on its own rings or on few.
func PixelWeightBytes(nside, lmax int) float64 {
	return min(float64(12*nside*nside)*(8+5*float64(lmax+1)/float64(nside)), fewRingBytes(lmax))
}

// RingWeightBytes is that of Weights from sums on so many pairs of rings.
func RingWeightBytes(rings, lmax int) float64 {
	return min(128*float64(rings)*float64(lmax+1), fewRingBytes(lmax))
}
