package main

// eachSum is the loop over a Pattern's table, once for each vector of a tile's lanes. It points own at a row's tile.
func (a *assembler) eachSum(tiles string, body func(lane int, own integer, eachTerm func(func(entry, tile integer)))) {
	table, rows := a.pointer("table"), a.argument("rows")
	own, next, terms, entry, tile, words := a.clone(rows), a.clone(rows), a.clone(rows), a.clone(rows), a.clone(rows), a.clone(rows)
	owns, entries, sources := a.pointer(tiles), a.pointer("entries"), a.pointer("src")
	point := func(dst, base integer, offset address) {
		a.loadInteger(words, offset)
		a.move(dst, base)
		a.advanceBy(dst, words)
	}
	eachTerm := func(use func(entry, tile integer)) {
		a.move(next, table)
		a.loadInteger(terms, table.at(1))
		a.while(terms, 1, func() {
			a.advance(next, 2)
			point(entry, entries, next.at(0))
			point(tile, sources, next.at(1))
			a.scope(func() { use(entry, tile) })
		})
	}
	a.while(rows, 1, func() {
		point(own, owns, table.at(0))
		a.acrossLanes(func(lane int) { body(lane, own, eachTerm) })
		a.move(table, next)
		a.advance(table, 2)
	})
}

// couple keeps a sum for each of a tile's rows, so that one load of an entry serves them all.
func couple(accumulate bool) func(*assembler) {
	return func(a *assembler) {
		a.eachSum("dst", func(lane int, own integer, eachTerm func(func(entry, tile integer))) {
			var sums [tileRows]vector
			for row := range sums {
				if sums[row] = a.take(); accumulate {
					a.load(sums[row], own.at(row*lanes+lane))
				} else {
					a.zero(sums[row])
				}
			}
			eachTerm(func(entry, tile integer) {
				factor, x := a.loaded(entry.at(lane)), a.take()
				for row, sum := range sums {
					a.load(x, tile.at(row*lanes+lane))
					a.mulAdd(sum, factor, x)
				}
			})
			for row, sum := range sums {
				a.store(own.at(row*lanes+lane), sum)
			}
		})
	}
}

// outer keeps the left tile in registers. Two partial sums halve the chain of additions.
func outer(a *assembler) {
	a.eachSum("left", func(lane int, own integer, eachTerm func(func(entry, tile integer))) {
		var left [tileRows]vector
		for row := range left {
			left[row] = a.loaded(own.at(row*lanes + lane))
		}
		eachTerm(func(entry, tile integer) {
			sums, x := [2]vector{a.loaded(entry.at(lane)), a.take()}, a.take()
			a.zero(sums[1])
			for row, factor := range left {
				a.load(x, tile.at(row*lanes+lane))
				a.mulAdd(sums[row%2], factor, x)
			}
			a.add(sums[0], sums[0], sums[1])
			a.store(entry.at(lane), sums[0])
		})
	})
}

// restride copies its first source, if it has no way to join the second.
func restride(join func(m machine, dst, a, b vector)) func(*assembler) {
	return func(a *assembler) {
		dst, first, second := a.pointer("dst"), a.pointer("a"), a.pointer("b")
		dstStride, srcStride := a.argument("dstStride"), a.argument("srcStride")
		a.while(a.argument("count"), 1, func() {
			a.acrossLanes(func(lane int) {
				x := a.loaded(first.at(lane))
				if join != nil {
					join(a, x, x, a.loaded(second.at(lane)))
				}
				a.store(dst.at(lane), x)
			})
			a.advanceBy(dst, dstStride)
			a.advanceBy(first, srcStride)
			a.advanceBy(second, srcStride)
		})
	}
}
