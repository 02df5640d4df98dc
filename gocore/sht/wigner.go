package sht

import (
	"math"

	"almanac/gocore/internal/kernel"
)

// wignerOrder holds the recurrences in y = cos θ − 1 for the harmonics of spin +2 and −2 at one m, one multipole
// a step from l = max(m, 2). Each gives Q ± iU in the north and, by parity, Q ∓ iU in the south, so the scalar
// kernels serve, with north and south in place of even and odd.
type wignerOrder struct {
	m, first int
	spins    [2]recurrence
	scale    []float64 // each harmonic over its p_k, with the constant factors of the sum
}

func newWignerOrder(m, lmax int) *wignerOrder {
	first := max(m, 2)
	steps := roundUpToEven(lmax - first + 1)
	a := make([]float64, steps)
	o := &wignerOrder{m: m, first: first, scale: make([]float64, lmax-first+1)}
	o.spins = [2]recurrence{{a, make([]float64, steps)}, {a, make([]float64, steps)}}
	e := func(l int) float64 { return coupling(l, m) * math.Sqrt(float64(l*l-4)) / float64(l) }
	before, gamma := 0.0, 1.0
	for k := range steps {
		l, next := first+k, 1.0
		if k > 0 {
			next = -e(l) / e(l+1) * before
		}
		a[k] = gamma / (e(l+1) * next)
		offset := float64(2*m) / float64(l*(l+1))
		o.spins[0].b[k], o.spins[1].b[k] = a[k]*(1+offset), a[k]*(1-offset)
		if k < len(o.scale) {
			o.scale[k] = -gamma * orderNorm(m) / 4
		}
		before, gamma = gamma, next
	}
	return o
}

// seed is the first harmonic of spin +2 (sign 1) or −2 (sign −1).
func (o *wignerOrder) seed(sign, sin, versine float64) wide {
	side := versine // 1 − sign·cos θ
	if sign < 0 {
		side = 2 - versine
	}
	switch m := float64(o.m); o.m {
	case 0:
		return wide{math.Sqrt(15/(32*math.Pi)) * sin * sin, 0}
	case 1:
		return wide{-sign * math.Sqrt(5/(16*math.Pi)) * sin * side, 0}
	default:
		return scaledPower(sectoralNorm(o.m)*math.Sqrt(m*(m-1)/((m+1)*(m+2)))*side*side, sin, o.m-2)
	}
}

func (o *wignerOrder) findStarts(starts [2]*start, b *block) (found bool) {
	for spin, s := range starts {
		var seeds [kernel.BlockRings]wide
		for i, ring := range b.rings {
			seeds[i] = o.seed(float64(1-2*spin), ring.Sin, ring.Versine)
		}
		// A spin that never matters keeps its zero state.
		found = o.spins[spin].findStart(s, b, seeds[:len(b.rings)]) || found
	}
	return found
}

// fold fills the real and imaginary rows for spin +2, and those for spin −2.
func (o *wignerOrder) fold(plus, minus []float64, stride int, eb []row) {
	n, skip := len(o.scale), o.first-o.m
	er, ei, br, bi := eb[realE].at(skip)[:n], eb[imagE].at(skip)[:n], eb[realB].at(skip)[:n], eb[imagB].at(skip)[:n]
	plusRe, plusIm, minusRe, minusIm := plus[:2*n+2], plus[stride:][:2*n+2], minus[:2*n+2], minus[stride:][:2*n+2]
	parity := float64(1 - 2*(skip%2))
	for k, s := range o.scale {
		pr, pi, mr, mi := s*(er[k]-bi[k]), s*(ei[k]+br[k]), s*(er[k]+bi[k]), s*(ei[k]-br[k])
		plusRe[2*k], plusIm[2*k], minusRe[2*k], minusIm[2*k] = pr, pi, mr, mi
		plusRe[2*k+1], plusIm[2*k+1], minusRe[2*k+1], minusIm[2*k+1] = parity*mr, parity*mi, parity*pr, parity*pi
		parity = -parity
	}
	for _, r := range [4][]float64{plusRe, plusIm, minusRe, minusIm} {
		clear(r[2*n:])
	}
}

// unfold adds the transpose of fold to eb.
func (o *wignerOrder) unfold(eb []row, plus, minus []float64, stride int) {
	n, skip := len(o.scale), o.first-o.m
	er, ei, br, bi := eb[realE].at(skip)[:n], eb[imagE].at(skip)[:n], eb[realB].at(skip)[:n], eb[imagB].at(skip)[:n]
	plusRe, plusIm, minusRe, minusIm := plus[:2*n], plus[stride:][:2*n], minus[:2*n], minus[stride:][:2*n]
	parity := float64(1 - 2*(skip%2))
	for k, s := range o.scale {
		pr, pi := plusRe[2*k]+parity*minusRe[2*k+1], plusIm[2*k]+parity*minusIm[2*k+1]
		mr, mi := minusRe[2*k]+parity*plusRe[2*k+1], minusIm[2*k]+parity*plusIm[2*k+1]
		er[k], ei[k], br[k], bi[k] = er[k]+s*(pr+mr), ei[k]+s*(pi+mi), br[k]+s*(pi-mi), bi[k]+s*(mr-pr)
		parity = -parity
	}
}

// spinsToStokes turns, in place, the sums of the two recurrences into the phases of Q and U.
func spinsToStokes[T kernel.Float](q, u *[kernel.Phase]T) {
	const n = kernel.Lanes
	for i := range n {
		northQr, northQi, northUr, northUi := q[i]+u[i], q[2*n+i]+u[2*n+i], q[2*n+i]-u[2*n+i], u[i]-q[i]
		southQr, southQi, southUr, southUi := u[n+i]+q[n+i], u[3*n+i]+q[3*n+i], u[3*n+i]-q[3*n+i], q[n+i]-u[n+i]
		q[i], q[n+i], q[2*n+i], q[3*n+i] = northQr+southQr, northQr-southQr, northQi+southQi, northQi-southQi
		u[i], u[n+i], u[2*n+i], u[3*n+i] = northUr+southUr, northUr-southUr, northUi+southUi, northUi-southUi
	}
}

// stokesToSpins is the transpose of spinsToStokes.
func stokesToSpins[T kernel.Float](q, u *[kernel.Phase]T) {
	const n = kernel.Lanes
	for i := range n {
		northQr, southQr, northQi, southQi := q[i]+q[n+i], q[i]-q[n+i], q[2*n+i]+q[3*n+i], q[2*n+i]-q[3*n+i]
		northUr, southUr, northUi, southUi := u[i]+u[n+i], u[i]-u[n+i], u[2*n+i]+u[3*n+i], u[2*n+i]-u[3*n+i]
		q[i], u[i], q[2*n+i], u[2*n+i] = northQr-northUi, northQr+northUi, northQi+northUr, northQi-northUr
		q[n+i], u[n+i], q[3*n+i], u[3*n+i] = southQr+southUi, southQr-southUi, southQi-southUr, southQi+southUr
	}
}
