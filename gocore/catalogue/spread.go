package catalogue

import (
	"math"
	"slices"

	"almanac/gocore/internal/kernel"
	"almanac/gocore/parallel"
)

// Taps is how many nodes a point reaches in each direction.
const Taps = kernel.Point

// Grid is the first half of a non-uniform FFT. Its nodes lie at θ = (j + ½)π/Rings and φ = (k + ½)π/Rings, and go on for
// Taps/2 beyond each end of both.
type Grid struct {
	Rings int
	// Kernel holds Taps coefficients for each power of t, from 0 to an odd degree. Those polynomials give the taps'
	// weights, where t runs from −1 to 1 as the point goes from one of the middle nodes to the other.
	Kernel []float64
}

func (g *Grid) stride() int { return 2*g.Rings + Taps }

// Size is the number of nodes.
func (g *Grid) Size() int { return (g.Rings + Taps) * g.stride() }

// place returns an angle's first node, and its t.
func (g *Grid) place(angle float64) (first int, t float64) {
	nodes := angle*(float64(g.Rings)/math.Pi) + 0.5
	first = int(nodes)
	return first, 2*(nodes-float64(first)) - 1
}

// spreader is one goroutine's scratch.
type spreader struct {
	*Grid
	values       []fetched // θ, φ, and then each column
	powers       [2][]float64
	taps         [2][Taps]float64 // in θ and in φ
	tiles, order []int32
	starts       []int32
}

// Spread adds each column's values to its own grid. θ lies between 0 and π, and φ between 0 and 2π.
//
// A stripe is the points whose first nodes lie in Taps rings. They reach no further than the next stripe, so every other
// one can be spread at once.
func (g *Grid) Spread(team *parallel.Team, grids [][]float64, theta, phi []float64, columns [][]float64) {
	stripes := grouped(team, len(theta), g.Rings/Taps+1, func(row int) int {
		first, _ := g.place(theta[row])
		return first / Taps
	})
	columns = slices.Concat([][]float64{theta, phi}, columns)
	spreaders := make([]spreader, team.Size())
	for odd := range 2 {
		team.Run((len(stripes)+1-odd)/2, func(worker, task int) {
			s := &spreaders[worker]
			if s.Grid == nil {
				terms := len(g.Kernel) / Taps
				*s = spreader{Grid: g, values: make([]fetched, len(columns)), powers: [2][]float64{make([]float64, terms), make([]float64, terms)}}
			}
			for rows := range slices.Chunk(s.alongStripe(stripes[2*task+odd], phi), rowsPerFetch) {
				fetch(s.values, columns, rows)
				for i := range rows {
					s.spreadOne(grids, i)
				}
			}
		})
	}
}

// alongStripe sorts its rows roughly by φ, so that the nodes in hand stay in the cache.
func (s *spreader) alongStripe(rows []int32, phi []float64) []int32 {
	count := s.stride()/Taps + 1
	s.tiles, s.order = slices.Grow(s.tiles[:0], len(rows))[:len(rows)], slices.Grow(s.order[:0], len(rows))[:len(rows)]
	s.starts = slices.Grow(s.starts[:0], count+1)[:count+1]
	clear(s.starts)
	for i, row := range rows {
		first, _ := s.place(phi[row])
		s.tiles[i] = int32(first / Taps)
	}
	for _, tile := range s.tiles {
		s.starts[tile+1]++
	}
	for tile := range count {
		s.starts[tile+1] += s.starts[tile]
	}
	for i, tile := range s.tiles {
		s.order[s.starts[tile]] = rows[i]
		s.starts[tile]++
	}
	return s.order
}

func (s *spreader) spreadOne(grids [][]float64, i int) {
	ring, t := s.place(s.values[0][i])
	node, u := s.place(s.values[1][i])
	inTheta, inPhi, k := s.powers[0], s.powers[1][:len(s.powers[0])], kernel.Active
	for n, p, q := 0, 1.0, 1.0; n < len(inTheta); n, p, q = n+1, p*t, q*u {
		inTheta[n], inPhi[n] = p, q
	}
	k.Blend(s.taps[0][:], s.Kernel, inTheta)
	k.Blend(s.taps[1][:], s.Kernel, inPhi)
	for c, grid := range grids {
		nodes := grid[ring*s.stride()+node:][:(Taps-1)*s.stride()+Taps]
		k.Deposit(s.taps[1][:], nodes, s.taps[0][:], s.values[2+c][i:], s.stride())
	}
}
