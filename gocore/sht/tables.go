package sht

import (
	"math"
	"slices"

	"almanac/gocore/healpix"
	"almanac/gocore/internal/kernel"
	"almanac/gocore/parallel"
)

// legendrePlan holds the tables of the Legendre stage, for one set of rings.
type legendrePlan struct {
	Field
	blocks []block
	orders []order
}

// block is up to kernel.BlockRings neighbouring ring pairs.
type block struct {
	rings     []healpix.Ring
	y         [kernel.BlockRings]float64 // the recurrence's variable
	x         [kernel.BlockRings]float64 // multiplies the odd phases
	scale     [kernel.BlockRings]float64 // from the Legendre sums to pixel values
	nearPole  bool
	wigner    bool
	lastOrder int // beyond this m every harmonic is negligible here
}

// order holds the tables for one m.
type order struct {
	tables       [2][]float64 // the memory of the next two, which any rings may share, and that of the starts
	scalar       scalarOrder
	mixing       mixing
	starts       []start // for each block
	wigner       *wignerOrder
	wignerStarts [][]start // for each Wigner block, which come first, and each spin
}

// newLegendrePlan takes rings that run from the pole to the equator.
func (plan *Plan) newLegendrePlan(rings []healpix.Ring, team *parallel.Team) *legendrePlan {
	shared := plan.orders.get(func() []order { return plan.newOrders(team) })
	p, wignerBlocks := &legendrePlan{Field: plan.Field, orders: slices.Clone(shared)}, 0
	for own := range slices.Chunk(rings, kernel.BlockRings) {
		p.blocks = append(p.blocks, newBlock(own, p.Spin))
		if p.blocks[len(p.blocks)-1].wigner {
			wignerBlocks++
		}
	}
	all := arena(kernel.NewBuffer(len(p.orders) * stateLen * len(p.blocks)))
	for m := range p.orders {
		o := &p.orders[m]
		o.tables[1] = all[:stateLen*len(p.blocks)]
		o.starts = all.starts(len(p.blocks))
	}
	for m := 0; m <= p.Lmax && p.planWigner(m, wignerBlocks); m++ {
	}
	team.Run(len(p.blocks)-wignerBlocks, func(_, i int) { p.planScalar(wignerBlocks + i) })
	return p
}

// newOrders makes the tables that do not depend on the rings.
func (f Field) newOrders(team *parallel.Team) []order {
	orders, sizes, total := make([]order, f.Lmax+1), make([]int, f.Lmax+1), 0
	for m := range sizes {
		sizes[m] = (7*scalarSteps(m, f.Lmax+f.Spin) + f.Spin/2*mixingRows*(f.Lmax-m+1) + 7) / 8 * 8
		total += sizes[m]
	}
	all := arena(kernel.NewBuffer(total))
	for m, size := range sizes {
		orders[m].tables[0] = all.take(size)
	}
	team.Run(len(orders), func(_, m int) {
		memory := arena(orders[m].tables[0])
		if orders[m].scalar = newScalarOrder(m, f.Lmax+f.Spin, &memory); f.Spin == 2 {
			orders[m].mixing = newMixing(m, f.Lmax, &memory)
		}
	})
	return orders
}

func newBlock(rings []healpix.Ring, spin int) block {
	b := block{rings: rings}
	b.nearPole = b.rings[len(b.rings)/2].Cos > 1/math.Sqrt2
	b.wigner = spin == 2 && b.rings[0].Sin*b.rings[0].Sin < wignerBelow
	for i, ring := range b.rings {
		sin2 := ring.Versine * (1 + ring.Cos)
		b.x[i], b.y[i], b.scale[i] = ring.Cos, ring.Cos*ring.Cos, 1
		if b.nearPole {
			b.y[i] = -sin2
		}
		if b.wigner {
			b.x[i], b.y[i] = 1, -ring.Versine
		} else if spin == 2 {
			b.scale[i] = 1 / sin2
		}
	}
	return b
}

func (p *legendrePlan) planScalar(index int) {
	b := &p.blocks[index]
	for m := 0; m <= p.Lmax && p.orders[m].scalar.findStart(&p.orders[m].starts[index], m, b); m++ {
		b.lastOrder = m
	}
}

// planWigner reports whether any of the Wigner blocks needs this m.
func (p *legendrePlan) planWigner(m, blocks int) (needed bool) {
	if blocks == 0 {
		return false
	}
	o := &p.orders[m]
	o.wigner, o.wignerStarts = newWignerOrder(m, p.Lmax), slices.Collect(slices.Chunk(newStarts(2*blocks), 2))
	for i := range blocks {
		if b := &p.blocks[i]; b.lastOrder >= m-1 && o.wigner.findStarts(o.wignerStarts[i], b) {
			b.lastOrder, needed = m, true
		}
	}
	return needed
}

// half is up to kernel.Lanes ring pairs, the ring stage's unit of work.
type half struct {
	rings     []healpix.Ring
	x, scale  []float64
	lastOrder int
}

// halves returns two for each block. The last may have no rings.
func (p *legendrePlan) halves() (all []half) {
	for index := range 2 * len(p.blocks) {
		b, first := &p.blocks[index/2], index%2*kernel.Lanes
		rings := b.rings[min(first, len(b.rings)):min(first+kernel.Lanes, len(b.rings))]
		all = append(all, half{rings, b.x[first:][:kernel.Lanes], b.scale[first:][:kernel.Lanes], b.lastOrder})
	}
	return all
}

var unscaled = slices.Repeat([]float64{1}, 2*kernel.Lanes)

// plainHalf is one whose phases are the field's own.
func plainHalf(rings []healpix.Ring, lastOrder int) half {
	return half{rings, unscaled[:kernel.Lanes], unscaled[:kernel.Lanes], lastOrder}
}
