package main

// pass is the part of a block that fits in registers at once.
type pass struct {
	firstRing, vectors int
	firstMap, maps     int
}

// passes covers a block. With 16 registers, two maps share the recurrence only one vector at a time,
// which pays in Expand but leaves Project bound by its stores.
func (a *assembler) passes(maps int, project bool) (all []pass) {
	vectors, together := 2, maps
	if a.vectors() < 32 && project {
		together = 1
	} else if a.vectors() < 32 && maps == 2 {
		vectors = 1
	}
	for ring := 0; ring < blockRings; ring += vectors * a.width() {
		for first := 0; first < maps; first += together {
			all = append(all, pass{ring, vectors, first, together})
		}
	}
	return all
}

// recurrence keeps p_(k−1), p_k and y in registers.
type recurrence struct {
	*assembler
	before, p, y []vector
	a, b, steps  integer
}

func (a *assembler) startRecurrence(p pass) *recurrence {
	r := &recurrence{assembler: a, a: a.pointer("a"), b: a.pointer("b"), steps: a.length("a")}
	state, y := a.pointer("state"), a.pointer("y")
	for v := range p.vectors {
		ring := p.firstRing + v*a.width()
		r.before = append(r.before, a.loaded(state.at(ring)))
		r.p = append(r.p, a.loaded(state.at(blockRings+ring)))
		r.y = append(r.y, a.loaded(y.at(ring)))
	}
	return r
}

// run emits the loop, two steps at a time so that the registers for p swap back.
func (r *recurrence) run(use func(step int, p []vector), next func()) {
	r.while(r.steps, 2, func() {
		for step := range 2 {
			slope, factor := r.take(), r.take()
			r.broadcast(slope, r.a.at(step))
			for v := range r.p {
				r.broadcast(factor, r.b.at(step))
				r.mulAdd(factor, r.y[v], slope)
				r.mulAdd(r.before[v], factor, r.p[v])
			}
			r.free(slope, factor)
			r.scope(func() { use(step, r.p) })
			r.before, r.p = r.p, r.before
		}
		r.advance(r.a, 2)
		r.advance(r.b, 2)
		next()
	})
}

// eachPhase visits the place in phases of each column and vector of a pass.
func (a *assembler) eachPhase(p pass, visit func(column, v int, place address)) {
	half, stride := a.argument("halfStride"), a.argument("mapStride")
	for i := range p.maps {
		for v := range p.vectors {
			ring, base := p.firstRing+v*a.width(), a.pointer("phases")
			if ring >= lanes {
				a.advanceBy(base, half)
			}
			if p.firstMap+i > 0 {
				a.advanceBy(base, stride)
			}
			for column := range 4 {
				visit(4*i+column, v, base.at(column*lanes+ring%lanes))
			}
		}
	}
}

// prefetchNextOrder asks for the phases at m + 1, which lie in main memory.
func (a *assembler) prefetchNextOrder(place address) {
	if place.offset%cacheLine == 0 {
		a.prefetch(place.base.at(place.offset + phase))
	}
}

func expand(maps int) func(*assembler) {
	return func(a *assembler) {
		for _, p := range a.passes(maps, false) {
			a.scope(func() { a.expandPass(p) })
		}
	}
}

func (a *assembler) expandPass(p pass) {
	r := a.startRecurrence(p)
	rows, stride := []integer{a.pointer("coef")}, a.argument("rowStride")
	for len(rows) < 2*(p.firstMap+p.maps) {
		rows = append(rows, a.clone(rows[len(rows)-1]))
		a.advanceBy(rows[len(rows)-1], stride)
	}
	rows = rows[2*p.firstMap:]
	var sums [8][2]vector
	for column := range 4 * p.maps {
		for v := range p.vectors {
			sums[column][v] = a.take()
			a.zero(sums[column][v])
		}
	}
	r.run(func(step int, values []vector) {
		coef := a.take()
		for column := range 4 * p.maps {
			a.broadcast(coef, rows[column/2].at(2*step+column%2))
			for v, value := range values {
				a.mulAdd(sums[column][v], value, coef)
			}
		}
	}, func() {
		for _, row := range rows {
			a.advance(row, 4)
		}
	})
	a.eachPhase(p, func(column, v int, place address) {
		a.store(place, sums[column][v])
		a.prefetchNextOrder(place)
	})
}

func project(maps int) func(*assembler) {
	return func(a *assembler) {
		for _, p := range a.passes(maps, true) {
			a.scope(func() { a.projectPass(p, maps) })
		}
	}
}

func (a *assembler) projectPass(p pass, maps int) {
	var data [8][2]vector
	a.eachPhase(p, func(column, v int, place address) {
		data[column][v] = a.loaded(place)
		a.prefetchNextOrder(place)
	})
	r, sums := a.startRecurrence(p), a.pointer("sums")
	r.run(func(step int, values []vector) {
		for column := range 4 * p.maps {
			place := sums.at((4*(step*maps+p.firstMap) + column) * a.width())
			sum := a.loaded(place)
			for v, value := range values {
				a.mulAdd(sum, value, data[column][v])
			}
			a.store(place, sum)
			a.free(sum)
		}
	}, func() { a.advance(sums, 8*maps*a.width()) })
	if p.firstMap+p.maps == maps {
		state := a.pointer("state")
		for v := range p.vectors {
			a.store(state.at(p.firstRing+v*a.width()), r.before[v])
			a.store(state.at(blockRings+p.firstRing+v*a.width()), r.p[v])
		}
	}
}

func reduce(a *assembler) {
	row, sums, stride, zero := a.pointer("row"), a.pointer("sums"), a.argument("stride"), a.take()
	a.zero(zero)
	a.while(a.length("row"), 2, func() {
		a.storeTotals(row.at(0), a.loaded(sums.at(0)), a.loaded(sums.at(a.width())), a.take())
		a.store(sums.at(0), zero)
		a.store(sums.at(a.width()), zero)
		a.advance(row, 2)
		a.advanceBy(sums, stride)
	})
}
