package main

// In single precision the recurrence still runs in doubles, and leaves its values in a tile that all the maps share.

// recur has all of a block in registers, since it keeps no sums.
func recur(a *assembler) {
	whole := pass{vectors: blockRings / a.width()}
	r, tile := a.startRecurrence(whole), a.pointer("tile")
	r.run(func(step int, values []vector) {
		spare := a.take()
		for v, value := range values {
			a.storeSingles(tile.at((step*blockRings+v*a.width())/2), value, spare)
		}
	}, func() { a.advance(tile, blockRings) })
	r.storeState(whole)
}

// eachMap is the loop over the maps. It gives the places in phases of each column and vector of a block, and asks for
// those at m + 1, which lie in main memory.
func (a *assembler) eachMap(body func(places func(column, v int) (first, second address))) {
	halves := [2]integer{a.pointer("phases"), a.pointer("phases")}
	a.advanceBy(halves[1], a.argument("halfStride"))
	stride := a.argument("mapStride")
	a.while(a.argument("maps"), 1, func() {
		body(func(column, v int) (first, second address) {
			ring := v * a.width()
			return halves[ring/lanes].at(column*lanes + ring%lanes), halves[1].at(column * lanes)
		})
		for _, half := range halves {
			for at := phase; at < 2*phase; at += cacheLine / single {
				a.prefetch(half.at(at))
			}
			a.advanceBy(half, stride)
		}
	})
}

// expandTile keeps at least eight sums, so that the additions do not wait for each other.
func expandTile(accumulate bool) func(*assembler) {
	return func(a *assembler) {
		vectors := blockRings / a.width()
		copies := max(2/vectors, 1)
		rows, rowStride := a.pointer("coef"), a.argument("rowStride")
		firstTile, length := a.pointer("tile"), a.length("tile")
		tile, left, re, im := a.clone(rows), a.clone(rows), a.clone(rows), a.clone(rows)
		a.eachMap(func(places func(column, v int) (first, second address)) {
			var sums [2][4][]vector // [copy][column][v]
			for i := range copies * 4 * vectors {
				sum := a.take()
				a.zero(sum)
				sums[i/vectors/4][i/vectors%4] = append(sums[i/vectors/4][i/vectors%4], sum)
			}
			a.move(tile, firstTile)
			a.move(left, length)
			for _, row := range []integer{re, im} {
				a.move(row, rows)
				a.advanceBy(rows, rowStride)
			}
			a.while(left, 2*blockRings, func() {
				for step := range 2 {
					a.scope(func() {
						var values []vector
						for v := range vectors {
							values = append(values, a.loaded(tile.at(step*blockRings+v*a.width())))
						}
						coef := a.take()
						for column, own := range sums[step%copies] {
							a.broadcast(coef, []integer{re, im}[column/2].at(2*step+column%2))
							for v, value := range values {
								a.mulAdd(own[v], value, coef)
							}
						}
					})
				}
				a.advance(tile, 2*blockRings)
				a.advance(re, 4)
				a.advance(im, 4)
			})
			old := a.take()
			for column, own := range sums[0] {
				for v, sum := range own {
					first, second := places(column, v)
					if copies > 1 {
						a.add(sum, sum, sums[1][column][v])
					}
					if accumulate {
						a.loadHalves(old, first, second)
						a.add(sum, sum, old)
					}
					a.storeHalves(first, second, sum)
				}
			}
		})
	}
}

// projectTile keeps even and odd terms in alternate lanes, as project does. Each pair of lanes takes both of its rings in turn.
func projectTile(a *assembler) {
	vectors := blockRings / a.width()
	firstSums, sumsStride := a.pointer("sums"), a.argument("sumsStride")
	firstTile, length := a.pointer("tile"), a.length("tile")
	tile, left, sums := a.clone(length), a.clone(length), a.clone(length)
	a.eachMap(func(places func(column, v int) (first, second address)) {
		var data [2][]vector // [row][2v + ring of the pair]
		for row := range data {
			for v := range vectors {
				low, even, odd := a.take(), a.take(), a.take()
				for i, dst := range []vector{even, odd} {
					first, second := places(2*row+i, v)
					a.loadHalves(dst, first, second)
				}
				a.interleave(low, even, odd, 1, 0)
				a.interleave(even, even, odd, 1, 1)
				a.free(odd)
				data[row] = append(data[row], low, even)
			}
		}
		a.move(tile, firstTile)
		a.move(left, length)
		a.move(sums, firstSums)
		a.advanceBy(firstSums, sumsStride)
		a.while(left, 2*blockRings, func() {
			for step := range 2 {
				place := func(row int) address { return sums.at((2*step + row) * a.width()) }
				partial, value := []vector{a.loaded(place(0)), a.loaded(place(1))}, a.take()
				for i := range 2 * vectors {
					a.loadRepeated(value, tile.at(step*blockRings+i/2*a.width()), i%2)
					for row, sum := range partial {
						a.mulAdd(sum, value, data[row][i])
					}
				}
				for row, sum := range partial {
					a.store(place(row), sum)
				}
				a.free(append(partial, value)...)
			}
			a.advance(tile, 2*blockRings)
			a.advance(sums, 4*a.width())
		})
	})
}

// narrow takes whole runs of lanes.
func narrow(a *assembler) {
	dst, src, scale := a.pointer("dst"), a.pointer("src"), a.take()
	a.broadcast(scale, a.pointer("scale").at(0))
	a.while(a.length("src"), lanes, func() {
		a.acrossLanes(func(lane int) {
			x := a.loaded(src.at(lane))
			a.mul(x, x, scale)
			a.storeSingles(dst.at(lane/2), x, a.take())
		})
		a.advance(dst, lanes/2)
		a.advance(src, lanes)
	})
}
