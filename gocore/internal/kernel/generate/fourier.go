package main

// number is a complex value in each lane. Operations consume their first operand's registers.
type number struct{ re, im vector }

func (a *assembler) loadNumber(base integer, lane int) number {
	return number{a.loaded(base.at(lane)), a.loaded(base.at(lanes + lane))}
}

func (a *assembler) storeNumber(base integer, lane int, x number) {
	a.store(base.at(lane), x.re)
	a.store(base.at(lanes+lane), x.im)
	a.free(x.re, x.im)
}

// sumAndDifference returns x + y and x − y, and consumes both.
func (a *assembler) sumAndDifference(x, y vector) (vector, vector) {
	sum := a.take()
	a.add(sum, x, y)
	a.sub(x, x, y)
	a.free(y)
	return sum, x
}

// butterfly returns x + y and x − y.
func (a *assembler) butterfly(x, y number) (sum, difference number) {
	sum.re, difference.re = a.sumAndDifference(x.re, y.re)
	sum.im, difference.im = a.sumAndDifference(x.im, y.im)
	return sum, difference
}

// quarterButterfly returns x + iy and x − iy, or the reverse if back.
func (a *assembler) quarterButterfly(x, y number, back bool) (plus, minus number) {
	minus.re, plus.re = a.sumAndDifference(x.re, y.im)
	plus.im, minus.im = a.sumAndDifference(x.im, y.re)
	if back {
		return minus, plus
	}
	return plus, minus
}

// times returns x·w, or x·conj(w) if back.
func (a *assembler) times(x, w number, back bool) number {
	plus, minus := a.mulAdd, a.mulSub
	if back {
		plus, minus = minus, plus
	}
	out := number{a.take(), a.take()}
	a.mul(out.re, x.re, w.re)
	a.mul(out.im, x.im, w.re)
	minus(out.re, x.im, w.im)
	plus(out.im, x.re, w.im)
	a.free(x.re, x.im)
	return out
}

func (a *assembler) smallDFT(x []number, constants integer, back bool) {
	switch len(x) {
	case 2:
		x[0], x[1] = a.butterfly(x[0], x[1])
	case 3:
		sum, side := a.butterfly(x[1], x[2])
		mid, c := x[0], a.take()
		x[0] = number{a.take(), a.take()}
		a.add(x[0].re, mid.re, sum.re)
		a.add(x[0].im, mid.im, sum.im)
		a.broadcast(c, constants.at(0))
		a.mulSub(mid.re, sum.re, c)
		a.mulSub(mid.im, sum.im, c)
		a.broadcast(c, constants.at(1))
		a.mul(side.re, side.re, c)
		a.mul(side.im, side.im, c)
		a.free(sum.re, sum.im, c)
		x[1], x[2] = a.quarterButterfly(mid, side, back)
	case 4:
		s, d := a.butterfly(x[0], x[2])
		t, e := a.butterfly(x[1], x[3])
		x[0], x[2] = a.butterfly(s, t)
		x[1], x[3] = a.quarterButterfly(d, e, back)
	}
}

func (a *assembler) twiddle(x []number, twiddles integer, back bool) {
	w := number{a.take(), a.take()}
	for p := 1; p < len(x); p++ {
		a.broadcast(w.re, twiddles.at(2*p-2))
		a.broadcast(w.im, twiddles.at(2*p-1))
		x[p] = a.times(x[p], w, back)
	}
	a.free(w.re, w.im)
}

func fftPass(radix int, back bool) func(*assembler) {
	return func(a *assembler) {
		table, gap := a.pointer("twiddles"), a.argument("span")
		a.shiftLeft(gap, 4) // words in a point
		legs := []integer{a.pointer("z")}
		for len(legs) < radix {
			legs = append(legs, a.clone(legs[len(legs)-1]))
			a.advanceBy(legs[len(legs)-1], gap)
		}
		a.while(a.argument("groups"), 1, func() {
			twiddles := a.clone(table)
			if radix == 3 {
				a.advance(twiddles, 2)
			}
			a.while(a.argument("span"), 1, func() {
				a.acrossLanes(func(lane int) {
					x := make([]number, radix)
					for p, leg := range legs {
						x[p] = a.loadNumber(leg, lane)
					}
					if back {
						a.twiddle(x, twiddles, back)
						a.smallDFT(x, table, back)
					} else {
						a.smallDFT(x, table, back)
						a.twiddle(x, twiddles, back)
					}
					for p, leg := range legs {
						a.storeNumber(leg, lane, x[p])
					}
				})
				a.advance(twiddles, 2*(radix-1))
				for _, leg := range legs {
					a.advance(leg, point)
				}
			})
			for _, leg := range legs {
				for range radix - 1 {
					a.advanceBy(leg, gap)
				}
			}
		})
	}
}

// primePass is a DFT of so many consecutive points. With s_j and d_j the sums and differences of points j and −j, outputs ±k
// are z_0 + Σ cos·s_j ± i Σ sin·d_j. The real parts come first, while what the others need waits in their places.
func primePass(radix int, back bool) func(*assembler) {
	return func(a *assembler) {
		z, roots := a.pointer("z"), a.pointer("twiddles")
		a.while(a.argument("groups"), 1, func() {
			a.acrossLanes(func(lane int) {
				at := func(j, part int) address { return z.at(j*point + part*lanes + lane) }
				var sums, differences []vector
				for j := 1; j <= radix/2; j++ {
					s, d := a.butterfly(a.loadNumber(z, j*point+lane), a.loadNumber(z, (radix-j)*point+lane))
					a.store(at(j, 1), s.im)
					a.store(at(radix-j, 1), d.re)
					a.free(s.im, d.re)
					sums, differences = append(sums, s.re), append(differences, d.im)
				}
				a.primePart(sums, differences, roots, !back, func(k int) address { return at(k, 0) })
				for j := range sums {
					a.load(sums[j], at(j+1, 1))
					a.load(differences[j], at(radix-j-1, 1))
				}
				a.primePart(sums, differences, roots, back, func(k int) address { return at(k, 1) })
			})
			a.advance(z, radix*point)
		})
	}
}

func (a *assembler) primePart(sums, differences []vector, roots integer, negated bool, at func(k int) address) {
	radix, first := 2*len(sums)+1, a.loaded(at(0))
	for k := 1; k <= len(sums); k++ {
		var parts [2]vector
		for sine, terms := range [2][]vector{sums, differences} {
			parts[sine] = a.take()
			root, operation := a.take(), a.mul
			for j, term := range terms {
				a.broadcast(root, roots.at(2*((j+1)*k%radix)+sine))
				operation(parts[sine], term, root)
				operation = a.mulAdd
			}
			a.free(root)
		}
		a.add(parts[0], parts[0], first)
		plus, minus := a.sumAndDifference(parts[0], parts[1])
		if negated {
			plus, minus = minus, plus
		}
		a.store(at(k), plus)
		a.store(at(radix-k), minus)
		a.free(plus, minus)
	}
	for _, sum := range sums {
		a.add(first, first, sum)
	}
	a.store(at(0), first)
	a.free(first)
}

// overOrders is the loop of Spread and Collect.
func (a *assembler) overOrders(body func(lane int, phases, up, down integer, x vector, turn number)) {
	phases, up, down, x := a.pointer("phases"), a.pointer("up"), a.pointer("down"), a.pointer("x")
	turns, stride := a.pointer("turns"), a.argument("turnStride")
	a.advanceBy(down, a.length("down"))
	a.while(a.length("up"), point, func() {
		a.advance(down, -point)
		a.acrossLanes(func(lane int) { body(lane, phases, up, down, a.loaded(x.at(lane)), a.loadNumber(turns, lane)) })
		a.advance(phases, phase)
		a.advance(up, point)
		a.advanceBy(turns, stride)
	})
}

func (a *assembler) accumulate(base integer, lane int, x number) {
	old := a.loadNumber(base, lane)
	a.add(x.re, x.re, old.re)
	a.add(x.im, x.im, old.im)
	a.free(old.re, old.im)
	a.storeNumber(base, lane, x)
}

func spread(a *assembler) {
	a.overOrders(func(lane int, phases, up, down integer, x vector, turn number) {
		even := number{a.loaded(phases.at(lane)), a.loaded(phases.at(2*lanes + lane))}
		odd := number{a.loaded(phases.at(lanes + lane)), a.loaded(phases.at(3*lanes + lane))}
		a.mul(odd.re, odd.re, x)
		a.mul(odd.im, odd.im, x)
		north, south := a.butterfly(even, odd)
		north, south = a.times(north, turn, false), a.times(south, turn, false)
		var plus, minus number
		minus.re, plus.re = a.sumAndDifference(north.re, south.im)
		plus.im, minus.im = a.sumAndDifference(south.re, north.im)
		a.accumulate(up, lane, plus)
		a.accumulate(down, lane, minus)
	})
}

func collect(a *assembler) {
	a.overOrders(func(lane int, phases, up, down integer, x vector, turn number) {
		plus, minus := a.loadNumber(up, lane), a.loadNumber(down, lane)
		var north, south number
		north.re, south.im = a.sumAndDifference(minus.re, plus.re)
		south.re, north.im = a.sumAndDifference(plus.im, minus.im)
		even, odd := a.butterfly(a.times(north, turn, true), a.times(south, turn, true))
		a.mul(odd.re, odd.re, x)
		a.mul(odd.im, odd.im, x)
		for column, v := range []vector{even.re, odd.re, even.im, odd.im} {
			a.store(phases.at(column*lanes+lane), v)
		}
	})
}

func rotate(back bool) func(*assembler) {
	return func(a *assembler) {
		z, factors := a.pointer("z"), a.pointer("factors")
		a.while(a.length("z"), point, func() {
			a.acrossLanes(func(lane int) {
				a.storeNumber(z, lane, a.times(a.loadNumber(z, lane), a.loadNumber(factors, lane), back))
			})
			a.advance(z, point)
			a.advance(factors, point)
		})
	}
}

func scale(a *assembler) {
	z, factors := a.pointer("z"), a.pointer("factors")
	a.while(a.length("z"), point, func() {
		for at := 0; at < point; at += a.width() {
			a.scope(func() {
				x := a.loaded(z.at(at))
				a.mul(x, x, a.loaded(factors.at(at)))
				a.store(z.at(at), x)
			})
		}
		a.advance(z, point)
		a.advance(factors, point)
	})
}
