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

// A batch has at most so many fields, beyond which sharing gains little, and so many bytes of phases.
const mostBatched, mostBatchBytes = 5, 4 << 30

// BatchSize is how many of some fields, from the first on, ApplyAll takes at once. It makes even batches of those that
// can share their recurrences.
func BatchSize(count int, weights func(i int) *Weights) int {
	alike := 1
	for alike < count && weights(0).sharesWith(weights(alike)) {
		alike++
	}
	return evenBatch(alike, weights(0).plan.Field)
}

func evenBatch(alike int, f Field) int {
	most := max(min(mostBatched, int(mostBatchBytes/singlePhaseBytes(f))), 1)
	batches := (alike + most - 1) / most
	return (alike + batches - 1) / batches
}

// singlePhaseBytes is that of one field's phases on few rings, in single precision.
func singlePhaseBytes(f Field) float64 {
	return 17 * float64(f.Maps()) * float64(f.Lmax+1) * float64(f.Lmax+1)
}

// BatchBytes is that of the phases of a batch from so many alike fields, on so many pairs of rings.
// For maps in pixels, rings is 0.
func BatchBytes(alike, rings int, f Field) float64 {
	share := 1.0
	if rings > 0 {
		share = min(float64(rings)/float64(f.Lmax), 1)
	}
	return float64(evenBatch(alike, f)) * share * singlePhaseBytes(f)
}
