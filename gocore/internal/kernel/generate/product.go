package main

// product emits Mul or one of its kind: whole vectors while they fit, then single values.
func product(operation func(m machine, dst, a, b vector), accumulate bool) func(*assembler) {
	return func(a *assembler) {
		dst, left, right, count := a.pointer("dst"), a.pointer("a"), a.pointer("b"), a.length("dst")
		x, y, out := a.take(), a.take(), a.take()
		loop := func(step, width int, load func(vector, address), store func(address, vector)) {
			a.while(count, step, func() {
				for i := 0; i < step; i += width {
					load(x, left.at(i))
					load(y, right.at(i))
					if accumulate {
						load(out, dst.at(i))
					}
					operation(a, out, x, y)
					store(dst.at(i), out)
				}
				for _, r := range []integer{dst, left, right} {
					a.advance(r, step)
				}
			})
		}
		loop(lanes, a.width(), a.load, a.store)
		loop(1, 1, a.loadOne, a.storeOne)
	}
}

// combine emits sums of products of rows. A row's last lanes may overlap the others, so they are summed first and stored last.
func combine(operation func(m machine, dst, a, b vector), accumulate bool) func(*assembler) {
	return func(a *assembler) {
		table, rows, last := a.pointer("table"), a.argument("rows"), a.argument("count")
		row, at, left, next, terms, p, q := a.clone(last), a.clone(last), a.clone(last), a.clone(last), a.clone(last), a.clone(last), a.clone(last)
		x, y := a.take(), a.take()
		locate := func(dst integer, slice string, number address) {
			a.locate(dst, slice, slice+"Stride", number)
			a.advanceBy(dst, at)
		}
		sum := func(count int) (sums []vector) {
			locate(row, "dst", table.at(0))
			for i := 0; i < count; i += a.width() {
				if sums = append(sums, a.take()); accumulate {
					a.load(sums[len(sums)-1], row.at(i))
				} else {
					a.zero(sums[len(sums)-1])
				}
			}
			a.move(next, table)
			a.loadInteger(terms, table.at(1))
			a.while(terms, 1, func() {
				a.advance(next, 2)
				locate(p, "a", next.at(0))
				locate(q, "b", next.at(1))
				for i, total := range sums {
					a.load(x, p.at(i*a.width()))
					a.load(y, q.at(i*a.width()))
					operation(a, total, x, y)
				}
			})
			return sums
		}
		store := func(sums []vector) {
			for i, total := range sums {
				a.store(row.at(i*a.width()), total)
			}
			a.free(sums...)
		}
		a.offset(last, -lanes)
		a.while(rows, 1, func() {
			a.move(at, last)
			end := sum(lanes)
			a.move(left, last)
			a.offset(left, lanes-1)
			a.set(at, 0)
			for _, step := range []int{4 * lanes, lanes} {
				a.while(left, step, func() {
					store(sum(step))
					a.offset(at, step)
				})
			}
			a.move(at, last)
			locate(row, "dst", table.at(0))
			store(end)
			a.move(table, next)
			a.advance(table, 2)
		})
	}
}

// addRows keeps three runs of lanes, which may overlap: every load of dst comes before its stores.
func addRows(a *assembler) {
	dst, factors, rows := a.pointer("dst"), a.pointer("factors"), a.pointer("rows")
	step, stride, middle, last := a.argument("step"), a.argument("stride"), a.argument("middle"), a.argument("last")
	runsOf := func(first integer) []integer {
		runs := []integer{first, a.clone(first), a.clone(first)}
		a.advanceBy(runs[1], middle)
		a.advanceBy(runs[2], last)
		return runs
	}
	to, from := runsOf(dst), runsOf(rows)
	var sums []vector
	each := func(runs []integer, visit func(i int, at address)) {
		for i := range len(runs) * lanes / a.width() {
			visit(i, runs[i*a.width()/lanes].at(i*a.width()%lanes))
		}
	}
	each(to, func(_ int, at address) { sums = append(sums, a.loaded(at)) })
	factor, x := a.take(), a.take()
	a.while(a.argument("terms"), 1, func() {
		a.broadcast(factor, factors.at(0))
		each(from, func(i int, at address) {
			a.load(x, at)
			a.mulAdd(sums[i], x, factor)
		})
		a.advanceBy(factors, step)
		for _, run := range from {
			a.advanceBy(run, stride)
		}
	})
	each(to, func(i int, at address) { a.store(at, sums[i]) })
}

func mulRoot(m machine, dst, a, b vector) {
	m.root(b)
	m.mul(dst, a, b)
}

func prefetch(a *assembler) {
	values := a.pointer("values")
	a.while(a.length("values"), cacheLine/double, func() {
		a.prefetch(values.at(0))
		a.advance(values, cacheLine/double)
	})
}
