package sht

import (
	"math"
	"slices"

	"almanac/gocore/internal/kernel"
)

// rowPadding keeps rows on cache lines and leaves room for the shifts of ±2 in l.
const rowPadding = 8

// row holds coefficients from l = m, between margins.
type row []float64

func (r row) at(offset int) []float64 { return r[rowPadding+offset:] }

// The rows of a spin-2 field. (Q, U) take the places of (E, B).
const (
	realE = iota
	imagE
	realB
	imagB
)

// mixing writes sin²θ·(Q, U) as scalar fields of band limit lmax + 2 (Wiaux, Jacques & Vandergheynst 2007,
// J. Comput. Phys. 226, 2359). With ±2Y = W ∓ X, Q = −(W E − iX B) and U = −(W B + iX E).
// Its row d holds, for each l from m, the coefficient of λ_(l+d−2) in −sin²θ·W (d even) or in sin²θ·X (d odd).
type mixing []float64

const mixingRows = 5

func newMixing(m, lmax int, memory *arena) mixing {
	all := memory.take(mixingRows * (lmax - m + 1))
	x := slices.Collect(slices.Chunk(all, lmax-m+1))
	for ell := max(m, 2); ell <= lmax; ell++ {
		l, mm, i := float64(ell), float64(m), ell-m
		norm := 1 / math.Sqrt((l-1)*l*(l+1)*(l+2))
		below, above := coupling(ell, m), coupling(ell+1, m)
		x[0][i] = -norm * (l + 1) * (l + 2) * below * coupling(ell-1, m)
		x[1][i] = -norm * 2 * mm * (l + 2) * below
		x[2][i] = norm * 2 * (l - 1) * (l + 2) * (l*(l+1) - 3*mm*mm) / ((2*l - 1) * (2*l + 3))
		x[3][i] = norm * 2 * mm * (l - 1) * above
		x[4][i] = -norm * l * (l - 1) * above * coupling(ell+2, m)
	}
	return all
}

// mixer holds the rows of a field and of sin²θ·(Q, U), and mixes either into the other.
type mixer struct {
	field, stokes [4]row
	whole         [2][]float64 // each one's rows, end to end
	forth, back   struct{ plus, minus kernel.Sums }
}

func newMixer(length int) mixer {
	x := mixer{whole: [2][]float64{kernel.NewBuffer(4 * length), kernel.NewBuffer(4 * length)}}
	for to := range x.field {
		x.field[to], x.stokes[to] = x.whole[0][to*length:][:length], x.whole[1][to*length:][:length]
		var forth, back [2][][2]int // the terms with each sign
		for d := range mixingRows {
			from, sign := to, 0
			if d%2 == 1 {
				if from = imagB - to; to == realE || to == imagB {
					sign = 1
				}
			}
			forth[sign] = append(forth[sign], [2]int{d, from*length + rowPadding - d})
			back[sign] = append(back[sign], [2]int{d, from*length + rowPadding + d - 2})
		}
		x.forth.plus.Append(to*length+rowPadding-2, forth[0]...)
		x.back.plus.Append(to*length+rowPadding, back[0]...)
		if len(forth[1]) > 0 {
			x.forth.minus.Append(to*length+rowPadding-2, forth[1]...)
			x.back.minus.Append(to*length+rowPadding, back[1]...)
		}
	}
	return x
}

// toStokes needs zeros in the field's margins. Row d is shifted by d, and so reads its neighbours' ends against those.
func (x *mixer) toStokes(table mixing) {
	count := len(table) / mixingRows
	qu, factors, eb := kernel.Rows{Values: x.whole[1], Stride: 1}, kernel.Rows{Values: table, Stride: count - 1}, kernel.Rows{Values: x.whole[0], Stride: 1}
	x.forth.plus.Set(qu, factors, eb, count+4)
	x.forth.minus.Subtract(qu, factors, eb, count+4)
}

// toField is the transpose of toStokes.
func (x *mixer) toField(table mixing) {
	count := len(table) / mixingRows
	eb, factors, qu := kernel.Rows{Values: x.whole[0], Stride: 1}, kernel.Rows{Values: table, Stride: count}, kernel.Rows{Values: x.whole[1], Stride: 1}
	x.back.plus.Set(eb, factors, qu, count)
	x.back.minus.Subtract(eb, factors, qu, count)
}
