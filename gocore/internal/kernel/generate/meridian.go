package main

// transpose moves the real and the imaginary square of a half block, one tile of vectors at a time.
func transpose(a *assembler) {
	width, from, to := a.width(), a.argument("srcStride"), a.argument("dstStride")
	source, target := a.pointer("src"), a.pointer("dst")
	a.advanceBy(source, a.argument("srcFirst"))
	a.advanceBy(target, a.argument("dstFirst"))
	reader, writer, gaps := a.clone(source), a.clone(target), [2]integer{a.argument("srcGap"), a.argument("dstGap")}
	for range 2 {
		for row := 0; row < lanes; row += width {
			a.move(writer, target)
			for column := 0; column < lanes; column += width {
				a.scope(func() {
					a.move(reader, source)
					for range row {
						a.advanceBy(reader, from)
					}
					var tile []vector
					for range width {
						tile = append(tile, a.loaded(reader.at(column)))
						a.advanceBy(reader, from)
					}
					for _, v := range a.transposed(tile) {
						a.store(writer.at(row), v)
						a.advanceBy(writer, to)
					}
				})
			}
		}
		a.advanceBy(source, gaps[0])
		a.advanceBy(target, gaps[1])
	}
}

// transposed consumes a square of vectors. Each round interleaves them in pieces twice as long as the last.
func (a *assembler) transposed(tile []vector) []vector {
	for piece := 1; piece < len(tile); piece *= 2 {
		for i := range tile {
			if i&piece == 0 {
				low := a.take()
				a.interleave(low, tile[i], tile[i+piece], piece, 0)
				a.interleave(tile[i], tile[i], tile[i+piece], piece, 1)
				a.free(tile[i+piece])
				tile[i], tile[i+piece] = low, tile[i]
			}
		}
	}
	return tile
}

func quadrants(accumulate bool) func(*assembler) {
	return func(a *assembler) {
		dst, src, before, after := a.pointer("dst"), a.pointer("src"), a.pointer("before"), a.pointer("after")
		a.while(a.length("dst"), 2*phase, func() {
			a.acrossLanes(func(lane int) {
				first := [2]vector{a.loaded(before.at(lane)), a.loaded(before.at(lanes + lane))}
				last := [2]vector{a.loaded(after.at(lane)), a.loaded(after.at(lanes + lane))}
				for part := 0; part < phase; part += point {
					place := func(i int) int { return i/2*phase + part + i%2*lanes + lane }
					var x [4]vector
					for i := range x {
						x[i] = a.loaded(src.at(place(i)))
						a.mul(x[i], x[i], first[i%2])
					}
					for _, pair := range [4][2]int{{0, 1}, {2, 3}, {0, 2}, {1, 3}} {
						x[pair[0]], x[pair[1]] = a.sumAndDifference(x[pair[0]], x[pair[1]])
					}
					for i, v := range x {
						out := a.take()
						if accumulate {
							a.load(out, dst.at(place(i)))
							a.mulAdd(out, v, last[i%2])
						} else {
							a.mul(out, v, last[i%2])
						}
						a.store(dst.at(place(i)), out)
						a.free(out, v)
					}
				}
			})
			a.advance(dst, 2*phase)
			a.advance(src, 2*phase)
		})
	}
}

func turn(back bool) func(*assembler) {
	return func(a *assembler) {
		z, factors, factor := a.pointer("z"), a.pointer("factors"), number{a.take(), a.take()}
		a.while(a.length("z"), point, func() {
			a.broadcast(factor.re, factors.at(0))
			a.broadcast(factor.im, factors.at(1))
			a.acrossLanes(func(lane int) { a.storeNumber(z, lane, a.times(a.loadNumber(z, lane), factor, back)) })
			a.advance(z, point)
			a.advance(factors, 2)
		})
	}
}

// overWeights is the loop of Blend and Deposit. It takes two weights at a time.
func (a *assembler) overWeights(next func(z integer), body func(step, i int, place address, weight vector)) {
	z, weights, weight := a.pointer("z"), a.pointer("weights"), a.take()
	a.while(a.length("weights"), 2, func() {
		for step := range 2 {
			a.broadcast(weight, weights.at(step))
			for i := range point / a.width() {
				a.scope(func() { body(step, i, z.at(i*a.width()), weight) })
			}
			next(z)
		}
		a.advance(weights, 2)
	})
}

// blend keeps two sums of each vector, so that the additions do not wait for each other.
func blend(a *assembler) {
	sums := make([][2]vector, point/a.width())
	for i := range sums {
		sums[i] = [2]vector{a.take(), a.take()}
		a.zero(sums[i][0])
		a.zero(sums[i][1])
	}
	next := func(z integer) { a.advance(z, point) }
	a.overWeights(next, func(step, i int, place address, weight vector) { a.mulAdd(sums[i][step], a.loaded(place), weight) })
	out := a.pointer("point")
	for i, both := range sums {
		a.add(both[0], both[0], both[1])
		a.store(out.at(i*a.width()), both[0])
	}
}

func deposit(a *assembler) {
	in, values := a.pointer("point"), make([]vector, point/a.width())
	scale, stride := a.take(), a.argument("stride")
	a.broadcast(scale, a.pointer("scale").at(0))
	for i := range values {
		values[i] = a.loaded(in.at(i * a.width()))
		a.mul(values[i], values[i], scale)
	}
	next := func(z integer) { a.advanceBy(z, stride) }
	a.overWeights(next, func(_, i int, place address, weight vector) {
		sum := a.loaded(place)
		a.mulAdd(sum, values[i], weight)
		a.store(place, sum)
	})
}
