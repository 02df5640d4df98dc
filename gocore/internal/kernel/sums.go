package kernel

import "math"

// Rows are runs of values that start a stride apart.
type Rows struct {
	Values []float64
	Stride int
}

// Sums lists sums of products, lane by lane: a row of dst is Σ (a row of a)·(a row of b).
type Sums struct {
	table   []float64 // as bits, for each sum: its row, the number of its terms, and each term's two rows
	rows    int
	highest [3]int // row of dst, of a and of b
}

// A pass takes so many values of each row, so that the rows of b stay in the first cache.
const tile = 256

// Append adds a sum, whose terms are pairs of rows of a and b.
func (s *Sums) Append(row int, terms ...[2]int) {
	s.rows, s.highest[0] = s.rows+1, max(s.highest[0], row)
	s.table = append(s.table, asBits(row), asBits(len(terms)))
	for _, term := range terms {
		s.table = append(s.table, asBits(term[0]), asBits(term[1]))
		s.highest[1], s.highest[2] = max(s.highest[1], term[0]), max(s.highest[2], term[1])
	}
}

func asBits(number int) float64 { return math.Float64frombits(uint64(number)) }

// Set makes the sums over the first count values of each row. dst may not overlap a or b.
func (s *Sums) Set(dst, a, b Rows, count int) { s.run(0, dst, a, b, count) }

// Add adds them to dst instead.
func (s *Sums) Add(dst, a, b Rows, count int) { s.run(1, dst, a, b, count) }

// Subtract takes them from dst.
func (s *Sums) Subtract(dst, a, b Rows, count int) { s.run(2, dst, a, b, count) }

func (s *Sums) run(kind int, dst, a, b Rows, count int) {
	_, _, _ = dst.Values[s.highest[0]*dst.Stride+count-1], a.Values[s.highest[1]*a.Stride+count-1], b.Values[s.highest[2]*b.Stride+count-1]
	set := Active
	if count < Lanes {
		set = &plain
	}
	for first, n := 0, 0; first < count; first += n {
		if n = count - first; n >= tile+Lanes {
			n = tile
		}
		set.Combine[kind](dst.Values[first:], a.Values[first:], b.Values[first:], s.table, dst.Stride, a.Stride, b.Stride, s.rows, n)
	}
}

func combineGo(operation func(dst, a, b []float64), accumulate bool) func(dst, a, b, table []float64, dstStride, aStride, bStride, rows, count int) {
	return func(dst, a, b, table []float64, dstStride, aStride, bStride, rows, count int) {
		next := func() int {
			number := int(math.Float64bits(table[0]))
			table = table[1:]
			return number
		}
		for range rows {
			row := dst[next()*dstStride:][:count]
			if !accumulate {
				clear(row)
			}
			for range next() {
				operation(row, a[next()*aStride:][:count], b[next()*bStride:][:count])
			}
		}
	}
}

// AddRows adds so many rows to dst, which has at least Lanes values. Each has a factor, and those lie a step apart.
func AddRows(dst, factors []float64, step int, rows Rows, terms int) {
	if terms == 0 {
		return
	}
	_, _, _ = dst[Lanes-1], factors[(terms-1)*step], rows.Values[(terms-1)*rows.Stride+len(dst)-1]
	for first, n := 0, 0; first < len(dst); first += n {
		if n = len(dst) - first; n > 3*Lanes {
			n = 2 * Lanes
		}
		Active.AddRows(dst[first:], factors, rows.Values[first:], step, rows.Stride, terms, (n-Lanes)/2, n-Lanes)
	}
}

func addRowsGo(dst, factors, rows []float64, step, stride, terms, _, last int) {
	for k := range terms {
		for i, value := range rows[k*stride:][:last+Lanes] {
			dst[i] += factors[k*step] * value
		}
	}
}
