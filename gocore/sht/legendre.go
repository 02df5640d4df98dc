package sht

import "almanac/gocore/internal/kernel"

// Project's partial sums for this many values stay in the first-level cache while every block adds to them.
const cachedSums = 3072

// worker is one goroutine's scratch.
type worker struct {
	mixer
	coef         []float64 // four rows for the kernels
	coefStride   int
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

func (w *worker) fit(p *legendrePlan) {
	length := (p.Lmax/8 + 5) * 8
	if len(w.field[0]) < length {
		w.mixer = newMixer(length)
		w.coefStride = 2*length + 8
		w.coef, w.sums = kernel.NewBuffer(4*w.coefStride), kernel.NewBuffer(cachedSums)
		w.shared = kernel.NewBuffer(length * kernel.Phase)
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

// cleared zeroes as many rows, and as much of each, as this m uses.
func (j *job) cleared(rows *[4]row, m int) []row {
	used := rows[:2*j.field.Maps()]
	for _, r := range used {
		clear(r[:j.field.Lmax-m+3*rowPadding])
	}
	return used
}

func (j *job) live(index, m int) bool {
	return m <= j.route.legendre.blocks[index].lastOrder && (j.route.meridian != nil || !j.skips(index))
}

func (j *job) liveBlocks(m int) (count int) {
	for i := range j.route.legendre.blocks {
		if j.live(i, m) {
			count++
		}
	}
	return max(count, 1)
}

// expandOrder turns the coefficients of one m into phases.
func (j *job) expandOrder(w *worker, m int) {
	p, o := j.route.legendre, &j.route.legendre.orders[m]
	rows, count := j.cleared(&w.field, m), p.Lmax-m+1
	for c := range p.Maps() {
		j.source.Load(c, m, rows[2*c].at(0)[:count], rows[2*c+1].at(0)[:count])
	}
	if o.wigner != nil {
		j.expandWigner(w, m)
	}
	if p.Spin == 2 {
		rows = j.cleared(&w.stokes, m)
		w.toStokes(o.mixing)
	}
	for i, r := range rows {
		o.scalar.fold(w.coef[i*w.coefStride:], r)
	}
	w.lookAhead(p, m, j.liveBlocks(m))
	for i := range p.blocks {
		if b := &p.blocks[i]; j.live(i, m) && !b.wigner {
			w.prefetch()
			j.expand(p.Maps(), j.phasesAt(2*i, 0, m), w.coef, w.coefStride, o.scalar.recurrenceFor(b), &o.starts[i], b)
		}
	}
}

func (j *job) expand(maps int, phases, coef []float64, stride int, r recurrence, s *start, b *block) {
	kernel.Active.Expand[maps-1](phases, coef[2*s.step:], s.state, b.y[:], r.a[s.step:], r.b[s.step:],
		j.halfStride, j.mapStride, stride)
}

func (j *job) expandWigner(w *worker, m int) {
	o := &j.route.legendre.orders[m]
	o.wigner.fold(w.coef, w.coefStride, w.field[:])
	for i := range o.wignerStarts {
		if j.live(i, m) {
			for spin, r := range o.wigner.spins {
				j.expand(1, j.phasesAt(2*i, spin, m), w.coef[2*spin*w.coefStride:], w.coefStride, r,
					&o.wignerStarts[i][spin], &j.route.legendre.blocks[i])
			}
			j.convertPhases(i, m, spinsToStokes)
		}
	}
}

func (j *job) convertPhases(block, m int, convert func(q, u *halfPhases)) {
	for half := 2 * block; half < 2*block+2; half++ {
		convert((*halfPhases)(j.phasesAt(half, 0, m)), (*halfPhases)(j.phasesAt(half, 1, m)))
	}
}

// projectOrder is the transpose of expandOrder.
func (j *job) projectOrder(w *worker, m int) {
	p, o := j.route.legendre, &j.route.legendre.orders[m]
	first := 0
	for first < len(p.blocks) && p.blocks[first].wigner {
		first++
	}
	for i, s := range o.starts {
		w.running[i].joinAt(s)
	}
	w.lookAhead(p, m, j.liveBlocks(m))
	j.project(w, w.coef, m, 0, p.Maps(), first, len(p.blocks), o.scalar.equatorial, o.scalar.polar)
	field := j.cleared(&w.field, m)
	rows := field
	if p.Spin == 2 {
		rows = j.cleared(&w.stokes, m)
	}
	for i, r := range rows {
		o.scalar.unfold(r, w.coef[i*w.coefStride:])
	}
	if p.Spin == 2 {
		w.toField(o.mixing)
	}
	if o.wigner != nil {
		j.projectWigner(w, m)
	}
	for c := range p.Maps() {
		j.target.Store(c, m, field[2*c].at(0)[:p.Lmax-m+1], field[2*c+1].at(0)[:p.Lmax-m+1])
	}
}

// project fills rows of coef from the blocks in [from, to), which join at w.running.
func (j *job) project(w *worker, coef []float64, m, firstMap, maps, from, to int, equatorial, polar recurrence) {
	k := kernel.Active
	stride := 2 * maps * k.Width
	for lo := 0; lo < len(polar.a); lo += cachedSums / stride {
		hi := min(lo+cachedSums/stride, len(polar.a))
		for i := from; i < to; i++ {
			s, b, r := &w.running[i], &j.route.legendre.blocks[i], &equatorial
			if s.step >= hi || !j.live(i, m) {
				continue
			}
			if b.nearPole {
				r = &polar
			}
			w.prefetch()
			k.Project[maps-1](w.sums[(s.step-lo)*stride:], j.phasesAt(2*i, firstMap, m), s.state, b.y[:],
				r.a[s.step:hi], r.b[s.step:hi], j.halfStride, j.mapStride)
			s.step = hi
		}
		for i := range 2 * maps {
			k.Reduce(coef[i*w.coefStride:][2*lo:2*hi], w.sums[i*k.Width:], stride)
		}
	}
}

func (j *job) projectWigner(w *worker, m int) {
	o := &j.route.legendre.orders[m]
	for i := range o.wignerStarts {
		if j.live(i, m) {
			j.convertPhases(i, m, stokesToSpins)
		}
	}
	for spin, r := range o.wigner.spins {
		for i := range o.wignerStarts {
			w.running[i].joinAt(o.wignerStarts[i][spin])
		}
		j.project(w, w.coef[2*spin*w.coefStride:], m, spin, 1, 0, len(o.wignerStarts), r, r)
	}
	o.wigner.unfold(w.field[:], w.coef, w.coefStride)
}
