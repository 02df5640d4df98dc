package sht

import "almanac/gocore/internal/kernel"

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

// scalarSweep takes every map through the blocks that are not polar.
func (j *job) scalarSweep(w *worker, m int) sweep {
	p, o := j.route.legendre, &j.route.legendre.orders[m]
	return sweep{
		job: j, m: m, from: p.polar, starts: o.starts, equatorial: o.scalar.equatorial, polar: o.scalar.polar,
		rows: w.coef, maps: j.maps(), gap: 1,
	}
}

// wignerSweep takes one spin of every field through the polar blocks.
func (j *job) wignerSweep(w *worker, m, spin int) sweep {
	o, fields := &j.route.legendre.orders[m], len(j.operands)
	r := o.wigner.value.spins[spin]
	return sweep{
		job: j, m: m, starts: o.wignerStarts[spin], equatorial: r, polar: r,
		rows: j.wignerRows(w, spin, 0), firstMap: spin, maps: fields, gap: 2,
	}
}

func (j *job) wignerRows(w *worker, spin, field int) []float64 {
	return w.rowsFrom(j.maps() + spin*len(j.operands) + field)
}

func (j *job) needsWigner(m int) bool {
	p := j.route.legendre
	return p.polar > 0 && p.orders[m].wignerStarts[0] != nil
}

// expandOrder turns the coefficients of one m into phases.
func (j *job) expandOrder(w *worker, m int) {
	for field := range j.operands {
		j.load(w, field, m)
	}
	w.lookAhead(j.route.legendre, m, j.liveBlocks(m))
	if j.needsWigner(m) {
		for spin := range 2 {
			j.wignerSweep(w, m, spin).expand(w)
		}
		if j.single() {
			convertPhases(j, m, spinsToStokes[float32])
		} else {
			convertPhases(j, m, spinsToStokes[float64])
		}
	}
	j.scalarSweep(w, m).expand(w)
}

// projectOrder is the transpose of expandOrder.
func (j *job) projectOrder(w *worker, m int) {
	w.lookAhead(j.route.legendre, m, j.liveBlocks(m))
	j.scalarSweep(w, m).project(w)
	if j.needsWigner(m) {
		if j.single() {
			convertPhases(j, m, stokesToSpins[float32])
		} else {
			convertPhases(j, m, stokesToSpins[float64])
		}
		for spin := range 2 {
			j.wignerSweep(w, m, spin).project(w)
		}
	}
	for field := range j.operands {
		j.store(w, field, m)
	}
}

// convertPhases acts on those of the polar blocks.
func convertPhases[T kernel.Float](j *job, m int, convert func(q, u *[kernel.Phase]T)) {
	for half := range 2 * j.route.legendre.polar {
		for q := 0; q < j.maps() && j.live(half/2, m); q += 2 {
			convert((*[kernel.Phase]T)(phasesAt[T](j, half, q, m)), (*[kernel.Phase]T)(phasesAt[T](j, half, q+1, m)))
		}
	}
}

// load fills in a field's rows for the kernels.
func (j *job) load(w *worker, field, m int) {
	o, maps := &j.route.legendre.orders[m], j.field.Maps()
	rows, count := j.cleared(&w.field, m), j.field.Lmax-m+1
	for c := range maps {
		j.operands[field].Source.Load(c, m, rows[2*c].at(0)[:count], rows[2*c+1].at(0)[:count])
	}
	if j.needsWigner(m) {
		o.wigner.value.fold(j.wignerRows(w, 0, field), j.wignerRows(w, 1, field), w.coefStride, rows)
	}
	if j.field.Spin == 2 {
		rows = j.cleared(&w.stokes, m)
		w.toStokes(o.mixing)
	}
	for i, r := range rows {
		o.scalar.fold(w.rowsFrom(field * maps)[i*w.coefStride:], r)
	}
}

// store is the transpose of load.
func (j *job) store(w *worker, field, m int) {
	o, maps := &j.route.legendre.orders[m], j.field.Maps()
	own, count := j.cleared(&w.field, m), j.field.Lmax-m+1
	rows := own
	if j.field.Spin == 2 {
		rows = j.cleared(&w.stokes, m)
	}
	for i, r := range rows {
		o.scalar.unfold(r, w.rowsFrom(field * maps)[i*w.coefStride:])
	}
	if j.field.Spin == 2 {
		w.toField(o.mixing)
	}
	if j.needsWigner(m) {
		o.wigner.value.unfold(own, j.wignerRows(w, 0, field), j.wignerRows(w, 1, field), w.coefStride)
	}
	for c := range maps {
		j.operands[field].Target.Store(c, m, own[2*c].at(0)[:count], own[2*c+1].at(0)[:count])
	}
}
