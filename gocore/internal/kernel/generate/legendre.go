package main

// Both kernels keep even and odd terms in alternate lanes, and use each p twice, once with its pairs of lanes
// swapped. For one shuffle, that halves the loads of coefficients and the stores of sums, which would
// otherwise outlast the arithmetic.

// pass is the part of a block that fits in registers at once.
type pass struct{ firstRing, vectors, maps int }

// passes covers a block. With 16 registers, two maps leave room for only one vector of rings.
func (a *assembler) passes(maps int) (all []pass) {
	vectors := min(2, a.vectors()/(8*maps))
	for ring := 0; ring < blockRings; ring += vectors * a.width() {
		all = append(all, pass{ring, vectors, maps})
	}
	return all
}

// recurrence keeps p_(k−1) and p_k in registers, and y too if there is room.
type recurrence struct {
	*assembler
	before, p, y []vector
	a, b, steps  integer
	yFirst       address
}

func (a *assembler) startRecurrence(p pass) *recurrence {
	r := &recurrence{assembler: a, a: a.pointer("a"), b: a.pointer("b"), steps: a.length("a")}
	state, y := a.pointer("state"), a.pointer("y")
	for v := range p.vectors {
		ring := p.firstRing + v*a.width()
		r.before = append(r.before, a.loaded(state.at(ring)))
		r.p = append(r.p, a.loaded(state.at(blockRings+ring)))
		if a.vectors() >= 32 || p.vectors == 1 || p.maps == 0 {
			r.y = append(r.y, a.loaded(y.at(ring)))
		}
	}
	r.yFirst = y.at(p.firstRing)
	return r
}

func (r *recurrence) variable(v int) vector {
	if r.y == nil {
		return r.loaded(r.yFirst.base.at(r.yFirst.offset + v*r.width()))
	}
	return r.y[v]
}

// run emits the loop, two steps at a time so that the registers for p swap back.
func (r *recurrence) run(use func(step int, p []vector), next func()) {
	r.while(r.steps, 2, func() {
		for step := range 2 {
			slope, factor := r.take(), r.take()
			r.broadcast(slope, r.a.at(step))
			for v := range r.p {
				r.broadcast(factor, r.b.at(step))
				r.scope(func() { r.mulAdd(factor, r.variable(v), slope) })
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

func (r *recurrence) storeState(p pass) {
	state := r.pointer("state")
	for v := range p.vectors {
		r.store(state.at(p.firstRing+v*r.width()), r.before[v])
		r.store(state.at(blockRings+p.firstRing+v*r.width()), r.p[v])
	}
}

// eachRow visits the places in phases of the even and odd terms of each row and vector of a pass,
// and asks for those at m + 1, which lie in main memory.
func (a *assembler) eachRow(p pass, visit func(row, v int, even, odd address)) {
	half, stride := a.argument("halfStride"), a.argument("mapStride")
	for i := range p.maps {
		for v := range p.vectors {
			ring, base := p.firstRing+v*a.width(), a.pointer("phases")
			if ring >= lanes {
				a.advanceBy(base, half)
			}
			if i > 0 {
				a.advanceBy(base, stride)
			}
			for part := range 2 {
				even := 2*part*lanes + ring%lanes
				visit(2*i+part, v, base.at(even), base.at(even+lanes))
				if even*double%cacheLine == 0 {
					a.prefetch(base.at(even + phase))
					a.prefetch(base.at(even + lanes + phase))
				}
			}
		}
	}
}

// twins are the registers that go with p, and with p swapped.
type twins struct{ straight, swapped vector }

// swapped returns copies of p with the lanes of each pair exchanged.
func (a *assembler) swapped(p []vector) (out []vector) {
	for v, value := range p {
		out = append(out, a.take())
		a.pick(out[v], value, 1, value, 0)
	}
	return out
}

func legendre(maps int, emit func(*assembler, pass)) func(*assembler) {
	return func(a *assembler) {
		for _, p := range a.passes(maps) {
			a.scope(func() { emit(a, p) })
		}
	}
}

func expand(a *assembler, p pass) {
	r := a.startRecurrence(p)
	rows, stride := []integer{a.pointer("coef")}, a.argument("rowStride")
	for len(rows) < 2*p.maps {
		rows = append(rows, a.clone(rows[len(rows)-1]))
		a.advanceBy(rows[len(rows)-1], stride)
	}
	var sums [4][2]twins
	for row := range rows {
		for v := range p.vectors {
			sums[row][v] = twins{a.take(), a.take()}
			a.zero(sums[row][v].straight)
			a.zero(sums[row][v].swapped)
		}
	}
	r.run(func(step int, values []vector) {
		swapped, coef := a.swapped(values), a.take()
		for row, pointer := range rows {
			a.broadcastPair(coef, pointer.at(2*step))
			for v := range values {
				a.mulAdd(sums[row][v].straight, values[v], coef)
				a.mulAdd(sums[row][v].swapped, swapped[v], coef)
			}
		}
	}, func() {
		for _, row := range rows {
			a.advance(row, 4)
		}
	})
	out := a.take()
	a.eachRow(p, func(row, v int, even, odd address) {
		a.pick(out, sums[row][v].straight, 0, sums[row][v].swapped, 0)
		a.store(even, out)
		a.pick(out, sums[row][v].swapped, 1, sums[row][v].straight, 1)
		a.store(odd, out)
	})
}

func project(a *assembler, p pass) {
	var data [4][2]twins
	a.eachRow(p, func(row, v int, evenPlace, oddPlace address) {
		straight, even, odd := a.take(), a.loaded(evenPlace), a.loaded(oddPlace)
		a.pick(straight, even, 0, odd, 1)
		a.pick(even, even, 1, odd, 0)
		a.free(odd)
		data[row][v] = twins{straight, even}
	})
	r, sums := a.startRecurrence(p), a.pointer("sums")
	r.run(func(step int, values []vector) {
		// Two rows' chains of additions are interleaved, where there are registers for them.
		swapped, together := a.swapped(values), min(2, a.vectors()/(8*p.vectors))
		for first := 0; first < 2*p.maps; first += together {
			place := func(i int) address { return sums.at((2*step*p.maps + first + i) * a.width()) }
			var partial []vector
			for i := range together {
				partial = append(partial, a.loaded(place(i)))
			}
			for v := range values {
				for i, sum := range partial {
					a.mulAdd(sum, values[v], data[first+i][v].straight)
				}
			}
			for v := range values {
				for i, sum := range partial {
					a.mulAdd(sum, swapped[v], data[first+i][v].swapped)
				}
			}
			for i, sum := range partial {
				a.store(place(i), sum)
			}
			a.free(partial...)
		}
	}, func() { a.advance(sums, 4*p.maps*a.width()) })
	r.storeState(p)
}

func reduce(a *assembler) {
	row, sums, stride, zero := a.pointer("row"), a.pointer("sums"), a.argument("stride"), a.take()
	a.zero(zero)
	a.while(a.length("row"), 2, func() {
		a.storePairTotal(row.at(0), a.loaded(sums.at(0)), a.take())
		a.store(sums.at(0), zero)
		a.advance(row, 2*double/a.word())
		a.advanceBy(sums, stride)
	})
}
