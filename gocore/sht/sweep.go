package sht

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/internal/kernel"
)

// These keep what a kernel works on in the first-level cache.
const (
	cachedSums                = 3072     // doubles, to which every block adds
	expandSteps, projectSteps = 256, 128 // of a tile of singles
	tileLength                = expandSteps * kernel.BlockRings
	cachedMaps                = 2  // whose sums of singles fit
	heldTiles                 = 16 // in the second-level cache, if there are more maps than that
)

// Smaller values of a recurrence could make subnormal singles, which some processors are very slow with. Adding the
// first of these to a tile, and then the second, rounds them to zero.
const faint = 1e-25

var flushes = [2][]float32{slices.Repeat([]float32{1e-18}, tileLength), slices.Repeat([]float32{-1e-18}, tileLength)}

// sweep is one m's Legendre sums, of some maps over a run of blocks.
//
// In double precision one kernel runs the recurrence and makes the sums. In single precision the recurrence needs
// doubles still, so it is run apart, into a tile of singles that all the maps share.
type sweep struct {
	*job
	m, from           int     // from is the first block; they end with the starts
	starts            []start // by block
	equatorial, polar recurrence

	rows                []float64 // a real and an imaginary one for each map
	firstMap, maps, gap int       // among the job's maps
}

func (s *sweep) steps() int { return len(s.polar.a) }

// block returns its variable and its recurrence.
func (s *sweep) block(index int) (y []float64, r *recurrence) {
	b := &s.route.legendre.blocks[index]
	if b.nearPole {
		return b.y[:], &s.polar
	}
	return b.y[:], &s.equatorial
}

// operandOf is that of a row.
func (s *sweep) operandOf(row int) *Operand { return &s.operands[row/2*len(s.operands)/s.maps] }

// expand sets the phases from the rows.
func (s sweep) expand(w *worker) {
	if s.single() {
		s.expandSingles(w)
		return
	}
	for i := s.from; i < len(s.starts); i++ {
		if first := s.starts[i].step; s.live(i, s.m) {
			y, r := s.block(i)
			w.prefetch()
			kernel.Active.Expand[s.maps-1](phasesAt[float64](s.job, 2*i, s.firstMap, s.m), s.rows[2*first:], s.starts[i].state,
				y, r.a[first:], r.b[first:], s.halfStride, s.mapStride, w.coefStride)
		}
	}
}

func (s *sweep) expandSingles(w *worker) {
	k, length := kernel.Active, (2*s.steps()+kernel.Lanes-1)/kernel.Lanes*kernel.Lanes
	for row := range 2 * s.maps {
		k.Narrow(w.singles[row*w.coefStride:][:length], s.rows[row*w.coefStride:][:length], s.operandOf(row).toSingles[:])
	}
	for i := s.from; i < len(s.starts); i++ {
		if !s.live(i, s.m) {
			continue
		}
		w.prefetch()
		running, phases := &w.running[i], phasesAt[float32](s.job, 2*i, s.firstMap, s.m)
		running.joinAt(s.starts[i])
		for adds := 0; running.step < s.steps(); adds = 1 {
			coef := w.singles[2*running.step:]
			tile := s.nextTile(w.recurrence, running, i, min(running.step+expandSteps, s.steps()))
			k.ExpandTile[adds](phases, coef, tile, s.maps, s.halfStride, s.gap*s.mapStride, w.coefStride)
		}
	}
}

// nextTile runs a block's recurrence on to a step.
func (s *sweep) nextTile(room []float32, running *start, index, to int) []float32 {
	y, r := s.block(index)
	tile, dim := room[:(to-running.step)*kernel.BlockRings], running.state[kernel.BlockRings] // its most polar ring
	kernel.Active.Recur(tile, running.state, y, r.a[running.step:to], r.b[running.step:to])
	if math.Abs(dim) < faint {
		for _, flush := range flushes {
			kernel.Active.Single.Add(tile, tile, flush)
		}
	}
	running.step = to
	return tile
}

// project is the transpose of expand.
func (s sweep) project(w *worker) {
	for i := s.from; i < len(s.starts); i++ {
		w.running[i].joinAt(s.starts[i])
	}
	if s.single() {
		s.projectSingles(w)
		return
	}
	k := kernel.Active
	stride := 2 * s.maps * k.Width
	for lo := 0; lo < s.steps(); lo += cachedSums / stride {
		hi := min(lo+cachedSums/stride, s.steps())
		for i := s.from; i < len(s.starts); i++ {
			if running := &w.running[i]; running.step < hi && s.live(i, s.m) {
				y, r := s.block(i)
				w.prefetch()
				k.Project[s.maps-1](w.sums[(running.step-lo)*stride:], phasesAt[float64](s.job, 2*i, s.firstMap, s.m), running.state,
					y, r.a[running.step:hi], r.b[running.step:hi], s.halfStride, s.mapStride)
				running.step = hi
			}
		}
		for row := range 2 * s.maps {
			k.Reduce(s.rows[row*w.coefStride:][2*lo:2*hi], w.sums[row*k.Width:], stride)
		}
	}
}

// sumsOfMap is how many partial sums a map has in single precision. A cache line more spreads the maps over the sets.
func sumsOfMap() int { return projectSteps*4*kernel.Active.Width + 16 }

// heldTile is one block's recurrence, from a step on.
type heldTile struct {
	block, step int
	values      []float32
}

// projectTiles adds some blocks' terms to the sums, for the steps from lo to hi. It makes their tiles first, so that a
// few maps' sums stay in the cache while all those pass.
func (s *sweep) projectTiles(w *worker, from, to, lo, hi int) {
	tiles := w.held[:0]
	for i := from; i < to; i++ {
		if w.running[i].step < hi && s.live(i, s.m) {
			w.prefetch()
			room, first := w.recurrence[len(tiles)*projectSteps*kernel.BlockRings:], w.running[i].step
			tiles = append(tiles, heldTile{i, first, s.nextTile(room, &w.running[i], i, hi)})
		}
	}
	k, sums := kernel.Active, kernel.View[float32](w.sums)
	for first := 0; first < s.maps; first += cachedMaps {
		for _, tile := range tiles {
			phases := phasesAt[float32](s.job, 2*tile.block, s.firstMap+first*s.gap, s.m)
			k.ProjectTile(sums[first*sumsOfMap()+(tile.step-lo)*4*k.Width:], phases, tile.values,
				min(cachedMaps, s.maps-first), s.halfStride, s.gap*s.mapStride, sumsOfMap())
		}
	}
}

func (s *sweep) projectSingles(w *worker) {
	k, sums := kernel.Active, kernel.View[float32](w.sums)
	stride, atOnce := 4*k.Width, 1
	if s.maps > cachedMaps {
		atOnce = heldTiles
	}
	for lo := 0; lo < s.steps(); lo += projectSteps {
		hi := min(lo+projectSteps, s.steps())
		for from := s.from; from < len(s.starts); from += atOnce {
			s.projectTiles(w, from, min(from+atOnce, len(s.starts)), lo, hi)
		}
		for row := range 2 * s.maps {
			k.ReduceTile(s.rows[row*w.coefStride:][2*lo:2*hi], sums[row/2*sumsOfMap()+row%2*stride/2:], stride)
		}
	}
	for row := range 2 * s.maps {
		floats.Scale(s.operandOf(row).fromSingles, s.rows[row*w.coefStride:][:2*s.steps()])
	}
}
