package sht

import "almanac/gocore/internal/kernel"

// worker is one goroutine's scratch. What lies between the coefficients is viewed at the job's precision.
type worker struct {
	mixer
	coef         []float64 // for the kernels: two rows for each map, and as many for Wigner's recurrences
	coefStride   int
	singles      []float32 // one sweep's rows of coef
	recurrence   []float32 // tiles of it
	held         [heldTiles]heldTile
	sums         []float64 // zero between uses
	running      []start
	ring, shared []float64
	tile, points []float64    // one half block on its way around a meridian
	upcoming     [2][]float64 // tables of the next m that have not been prefetched
	bites        [2]int
	transform    ringTransform // one whose chirps are not kept
	chirps       []float64
	roots        unitRoots
}

func (w *worker) fit(p *legendrePlan, maps int) {
	length := (p.Lmax/8 + 5) * 8
	if len(w.field[0]) < length {
		w.mixer = newMixer(length)
		w.coefStride = 2*length + 8
		w.shared = kernel.NewBuffer(length * kernel.Phase)
	}
	if size := 4 * maps * w.coefStride; len(w.coef) < size {
		w.coef, w.singles = kernel.NewBuffer(size), kernel.View[float32](kernel.NewBuffer(size/4))
	}
	if size := max(cachedSums, maps*sumsOfMap()/2); len(w.sums) < size {
		w.sums, w.recurrence = kernel.NewBuffer(size), kernel.View[float32](kernel.NewBuffer(max(tileLength, heldTiles*projectSteps*kernel.BlockRings)/2))
	}
	if len(w.running) < len(p.blocks) {
		w.running = newStarts(len(p.blocks))
	}
}

func (w *worker) fitRings(length int) {
	if len(w.ring) < length*kernel.Point {
		w.ring, w.tile, w.points = kernel.NewBuffer(length*kernel.Point), kernel.NewBuffer(tileLen), kernel.NewBuffer(kernel.Lanes*kernel.Point)
	}
}

// rowsFrom is coef from one map's real row on.
func (w *worker) rowsFrom(index int) []float64 { return w.coef[2*index*w.coefStride:] }

// lookAhead plans to prefetch the next m's tables in so many bites, between the kernels of this one.
func (w *worker) lookAhead(p *legendrePlan, m, bites int) {
	w.upcoming = p.orders[min(m+1, p.Lmax)].tables
	for i, table := range w.upcoming {
		w.bites[i] = (len(table)/bites/8 + 1) * 8
	}
}

func (w *worker) prefetch() {
	for i, table := range w.upcoming {
		bite := min(w.bites[i], len(table))
		kernel.Active.Prefetch(table[:bite])
		w.upcoming[i] = table[bite:]
	}
}
