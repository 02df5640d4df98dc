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
	precision Precision
	rings     []healpix.Ring
	blocks    []block
	orders    []order
	polar     int // the first blocks, which take Wigner's recurrence
}

// block is up to kernel.BlockRings neighbouring ring pairs.
type block struct {
	rings      []healpix.Ring
	y          [kernel.BlockRings]float64 // the recurrence's variable
	x          [kernel.BlockRings]float64 // multiplies the odd phases
	scale      [kernel.BlockRings]float64 // from the Legendre sums to pixel values
	negligible float64
	nearPole   bool
	wigner     bool
	lastOrder  int // beyond this m every harmonic is negligible here
}

// order holds the tables for one m.
type order struct {
	tables       [2][]float64 // the memory of the next two, which any rings may share, and that of the starts
	scalar       scalarOrder
	mixing       mixing
	starts       []start             // for each block
	wigner       *lazy[*wignerOrder] // any rings may share it too
	wignerStarts [2][]start          // for each spin and polar block; nil if none of those needs this m
}

// newLegendrePlan takes rings that run from the pole to the equator.
func (plan *Plan) newLegendrePlan(rings []healpix.Ring, precision Precision, team *parallel.Team) *legendrePlan {
	shared := plan.orders.get(func() []order { return plan.newOrders(team) })
	p := plan.layOut(rings, precision)
	p.orders = slices.Clone(shared)
	all := arena(kernel.NewBuffer(len(p.orders) * stateLen * len(p.blocks)))
	for m := range p.orders {
		o := &p.orders[m]
		o.tables[1] = all[:stateLen*len(p.blocks)]
		o.starts = all.starts(len(p.blocks))
	}
	p.findStarts(team)
	return p
}

// layOut returns a plan with no orders.
func (f Field) layOut(rings []healpix.Ring, precision Precision) *legendrePlan {
	p := &legendrePlan{Field: f, precision: precision, rings: rings}
	for own := range slices.Chunk(rings, kernel.BlockRings) {
		p.blocks = append(p.blocks, newBlock(own, p.Spin, precision))
		if p.blocks[len(p.blocks)-1].wigner {
			p.polar++
		}
	}
	return p
}

// findStarts takes the orders in rounds. A block drops out at the first that it does not need.
func (p *legendrePlan) findStarts(team *parallel.Team) {
	const round = 256
	needed := make([][round]bool, len(p.blocks))
	for first := 0; first <= p.Lmax; first += round {
		count := min(round, p.Lmax+1-first)
		team.Run(count, func(_, k int) {
			for i := range p.blocks {
				needed[i][k] = p.blocks[i].lastOrder >= first-1 && p.mayNeed(i, first+k) && p.findStart(i, first+k)
			}
		})
		for i := range p.blocks {
			for k := 0; k < count && needed[i][k]; k++ {
				p.blocks[i].lastOrder = first + k
			}
		}
	}
}

// mayNeed is false well beyond Airy's tail, where a search would run in vain through the whole recurrence.
func (p *legendrePlan) mayNeed(index, m int) bool {
	rings := p.blocks[index].rings
	turning := float64(p.Lmax+p.Spin) * rings[len(rings)-1].Sin
	return float64(m) < turning+12*math.Cbrt(turning)+20
}

func (p *legendrePlan) findStart(index, m int) bool {
	o, b := &p.orders[m], &p.blocks[index]
	if !b.wigner {
		return o.scalar.findStart(&o.starts[index], m, b)
	}
	if o.wignerStarts[0] == nil {
		o.wignerStarts = [2][]start{newStarts(p.polar), newStarts(p.polar)}
	}
	wigner := o.wigner.get(func() *wignerOrder { return newWignerOrder(m, p.Lmax) })
	return wigner.findStarts([2]*start{&o.wignerStarts[0][index], &o.wignerStarts[1][index]}, b)
}

// newOrders makes the tables that do not depend on the rings.
func (f Field) newOrders(team *parallel.Team) []order {
	orders, total := make([]order, f.Lmax+1), 0
	for m := range orders {
		total += f.orderSize(m)
	}
	all := arena(kernel.NewBuffer(total))
	for m := range orders {
		orders[m].tables[0] = all.take(f.orderSize(m))
	}
	team.Run(len(orders), func(_, m int) { orders[m].fill(f, m) })
	return orders
}

// orderSize is that of those tables for one m, in whole cache lines.
func (f Field) orderSize(m int) int {
	return (7*scalarSteps(m, f.Lmax+f.Spin) + f.Spin/2*mixingRows*(f.Lmax-m+1) + 7) / 8 * 8
}

// fill needs zeros in their memory.
func (o *order) fill(f Field, m int) {
	memory := arena(o.tables[0])
	o.wigner = new(lazy[*wignerOrder])
	if o.scalar = newScalarOrder(m, f.Lmax+f.Spin, &memory); f.Spin == 2 {
		o.mixing = newMixing(m, f.Lmax, &memory)
	}
}

func newBlock(rings []healpix.Ring, spin int, precision Precision) block {
	b := block{rings: rings, negligible: precision.negligible()}
	b.nearPole = b.rings[len(b.rings)/2].Cos > 1/math.Sqrt2
	b.wigner = spin == 2 && b.rings[0].Sin*b.rings[0].Sin < precision.wignerBelow()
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

// half is up to kernel.Lanes ring pairs, the ring stage's unit of work.
type half struct {
	rings     []healpix.Ring
	x         kernel.Table
	scale     []float64
	lastOrder int
}

// halves returns two for each block. The last may have no rings.
func (p *legendrePlan) halves() (all []half) {
	for index := range 2 * len(p.blocks) {
		b, first := &p.blocks[index/2], index%2*kernel.Lanes
		rings := b.rings[min(first, len(b.rings)):min(first+kernel.Lanes, len(b.rings))]
		all = append(all, half{rings, kernel.NewTable(b.x[first:][:kernel.Lanes]), b.scale[first:][:kernel.Lanes], b.lastOrder})
	}
	return all
}

var unscaled = kernel.NewTable(slices.Repeat([]float64{1}, 2*kernel.Lanes))

// plainHalf is one whose phases are the field's own.
func plainHalf(rings []healpix.Ring, lastOrder int) half {
	return half{rings, unscaled, unscaled.Double[:kernel.Lanes], lastOrder}
}
