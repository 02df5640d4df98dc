package sht

import (
	"fmt"
	"math"
	"slices"
	"sync"

	"almanac/gocore/healpix"
	"almanac/gocore/internal/kernel"
	"almanac/gocore/parallel"
	"almanac/gocore/sht/internal/fft"
)

// Beyond this many multipoles for each unit of nside, a block's rings differ by more than a float64's range.
const maxMultipolesPerNside = 16

// Plan holds the tables for one resolution, band limit and spin.
type Plan struct {
	Nside, Lmax, Spin int
	blocks            []block
	orders            []order
	beltTurns         []float64 // exp(i m φ₀) for each m and lane, the same in every half block of the belt
	exactRings        []ringTransform
	planRings         sync.Once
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
	tables       []float64 // the memory of the next three
	scalar       scalarOrder
	mixing       mixing
	starts       []start // for each block
	wigner       *wignerOrder
	wignerStarts [][]start // for each Wigner block, which come first, and each spin
}

// Maps is the number of maps, and of components, in one field.
func (p *Plan) Maps() int { return 1 + p.Spin/2 }

// Pixels is the number of values in one field's maps.
func (p *Plan) Pixels() int { return p.Maps() * healpix.NumPixels(p.Nside) }

// NewPlan builds a plan with the team's help.
func NewPlan(nside, lmax, spin int, team *parallel.Team) (*Plan, error) {
	switch {
	case kernel.ErrChoice != nil:
		return nil, kernel.ErrChoice
	case spin != 0 && spin != 2:
		return nil, fmt.Errorf("spin is %d; it must be 0 or 2", spin)
	case nside < 1:
		return nil, fmt.Errorf("nside is %d; it must be at least 1", nside)
	case lmax < spin || lmax > maxMultipolesPerNside*nside:
		return nil, fmt.Errorf("lmax is %d; for spin %d at nside %d it must lie between %[2]d and %[4]d",
			lmax, spin, nside, maxMultipolesPerNside*nside)
	}
	p := &Plan{Nside: nside, Lmax: lmax, Spin: spin, orders: make([]order, lmax+1)}
	wignerBlocks := 0
	for first := 1; first <= 2*nside; first += kernel.BlockRings {
		p.blocks = append(p.blocks, newBlock(nside, spin, first))
		if p.blocks[len(p.blocks)-1].wigner {
			wignerBlocks++
		}
	}
	p.planOrders(team)
	for m := 0; m <= lmax && p.planWigner(m, wignerBlocks); m++ {
	}
	team.Run(len(p.blocks)-wignerBlocks, func(_, i int) { p.planScalar(wignerBlocks + i) })
	p.beltTurns = beltTurns(nside, lmax)
	return p, nil
}

func (p *Plan) planOrders(team *parallel.Team) {
	sizes, total := make([]int, len(p.orders)), 0
	for m := range sizes {
		size := stateLen*len(p.blocks) + 7*scalarSteps(m, p.Lmax+p.Spin) + p.Spin/2*len(mixing{})*(p.Lmax-m+1)
		sizes[m] = (size + 7) / 8 * 8
		total += sizes[m]
	}
	all := slab(kernel.NewBuffer(total))
	for m, size := range sizes {
		p.orders[m].tables = all.take(size)
	}
	team.Run(len(p.orders), func(_, m int) {
		o := &p.orders[m]
		memory := slab(o.tables)
		o.starts = memory.starts(len(p.blocks))
		o.scalar = newScalarOrder(m, p.Lmax+p.Spin, &memory)
		if p.Spin == 2 {
			o.mixing = newMixing(m, p.Lmax, &memory)
		}
	})
}

func newBlock(nside, spin, first int) block {
	var b block
	for i := first; i < first+kernel.BlockRings && i <= 2*nside; i++ {
		b.rings = append(b.rings, healpix.NorthernRing(nside, i))
	}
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

func (p *Plan) planScalar(index int) {
	b := &p.blocks[index]
	for m := 0; m <= p.Lmax && p.orders[m].scalar.findStart(&p.orders[m].starts[index], m, b); m++ {
		b.lastOrder = m
	}
}

// planWigner reports whether any of the Wigner blocks needs this m.
func (p *Plan) planWigner(m, blocks int) (needed bool) {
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

// halves is the number of half blocks, the ring stage's unit of work.
func (p *Plan) halves() int { return 2 * len(p.blocks) }

// half is a view of half a block. The last may have no rings.
type half struct {
	rings     []healpix.Ring
	x, scale  []float64
	lastOrder int
}

func (p *Plan) half(index int) half {
	b, first := &p.blocks[index/2], index%2*kernel.Lanes
	rings := b.rings[min(first, len(b.rings)):min(first+kernel.Lanes, len(b.rings))]
	return half{rings, b.x[first:][:kernel.Lanes], b.scale[first:][:kernel.Lanes], b.lastOrder}
}

// rings returns the transforms at the rings' true lengths, which the fused operator does without.
func (p *Plan) rings(team *parallel.Team) []ringTransform {
	p.planRings.Do(func() {
		p.exactRings = make([]ringTransform, p.halves())
		team.Run(p.halves(), func(_, i int) {
			if h := p.half(i); len(h.rings) > 0 {
				p.exactRings[i] = p.newRingTransform(h, h.lastOrder)
			}
		})
	})
	return p.exactRings
}

// PlanRings makes now the tables that Synthesize, Adjoint and ApplyLess would make on first use.
func (p *Plan) PlanRings(team *parallel.Team) { p.rings(team) }

// ringBufferSize is enough for any ring transform up to twice the band limit.
func (p *Plan) ringBufferSize() int { return fft.GoodLength(4*p.Lmax+4*p.Nside) * kernel.Point }

// Kernels names the instruction set in use.
func Kernels() (string, error) { return kernel.Active.Name, kernel.ErrChoice }
