package harmonic

import (
	"gonum.org/v1/gonum/floats"

	"almanac/gocore/internal/kernel"
	"almanac/gocore/internal/random"
	"almanac/gocore/internal/small"
	"almanac/gocore/parallel"
)

const (
	// RangeLen is the length of the pieces of EachRange.
	RangeLen                        = 8192
	mostCellsPerTask, cellTasksEach = 16, 8
)

// Loops spreads work on a space's vectors and cells over a team. No result depends on the team's size.
type Loops struct {
	space   *Space
	team    *parallel.Team
	partial []float64 // sums, by task
	pools   []small.Pool
	strips  []Strip

	pieces, sampled []piece
	sampledEvery    int
}

// NewLoops gives each of the team its scratch.
func (s *Space) NewLoops(team *parallel.Team) *Loops {
	p := &Loops{space: s, team: team, pools: make([]small.Pool, team.Size()), pieces: s.pieces(team.Size())}
	for range team.Size() {
		p.strips = append(p.strips, Strip{space: s, row: make([]float64, 2*(s.Lmax+1))})
	}
	return p
}

// Team is the loops' threads.
func (p *Loops) Team() *parallel.Team { return p.team }

// EachChunk calls do in parallel. scratch holds two rows.
func (p *Loops) EachChunk(do func(chunk int, rows []Row, scratch []float64)) {
	p.team.Run(len(p.space.Chunks), func(worker, chunk int) { do(chunk, p.space.Chunks[chunk], p.strips[worker].row) })
}

// EachCell calls do in parallel, with scratch matrices of the cell's order.
func (p *Loops) EachCell(do func(index int, cell *Cell, pool *small.Pool)) {
	p.overCells(p.space.Cells, func(worker, index int, cell *Cell) { do(index, cell, p.pools[worker].Reset(cell.N())) })
}

// overCells gives a task neighbouring cells, since they share cache lines.
func (p *Loops) overCells(cells []Cell, do func(worker, index int, cell *Cell)) {
	each := min(len(cells)/(cellTasksEach*p.team.Size())+1, mostCellsPerTask)
	p.team.Run((len(cells)+each-1)/each, func(worker, task int) {
		for i := task * each; i < min((task+1)*each, len(cells)); i++ {
			do(worker, i, &cells[i])
		}
	})
}

// EachRun calls do in parallel on runs of one group's cells, with scratch matrices of their order.
func (p *Loops) EachRun(runs [][]Cell, do func(index int, cells []Cell, pool *small.Pool)) {
	p.team.Run(len(runs), func(worker, i int) { do(i, runs[i], p.pools[worker].Reset(runs[i][0].N())) })
}

// EachRange divides [0, n) into fixed pieces and calls do on them in parallel.
func (p *Loops) EachRange(n int, do func(from, to int)) {
	p.SumRanges(nil, n, func(from, to int, _ []float64) { do(from, to) })
}

// SumRanges is EachRange for loops that fill in sums; those are added to totals in a fixed order.
func (p *Loops) SumRanges(totals []float64, n int, do func(from, to int, sums []float64)) {
	tasks, width := (n+RangeLen-1)/RangeLen, len(totals)
	p.partial = kernel.Grown(p.partial, tasks*width)
	p.team.Run(tasks, func(_, task int) {
		do(task*RangeLen, min((task+1)*RangeLen, n), p.partial[task*width:][:width])
	})
	for task := range tasks {
		floats.Add(totals, p.partial[task*width:][:width])
	}
}

// Dot is the inner product of two vectors.
func (p *Loops) Dot(a, b []float64) float64 {
	var total [1]float64
	p.SumRanges(total[:], len(a), func(from, to int, sum []float64) { sum[0] = floats.Dot(a[from:to], b[from:to]) })
	return total[0]
}

// NewVector returns zero coefficients, whose pages all the team has touched.
func (p *Loops) NewVector() []float64 {
	vector := kernel.Untouched(p.space.Size())
	p.Clear(vector)
	return vector
}

// Clear sets dst to zeros.
func (p *Loops) Clear(dst []float64) {
	p.EachRange(len(dst), func(from, to int) { clear(dst[from:to]) })
}

// Copy sets dst to x.
func (p *Loops) Copy(dst, x []float64) {
	p.EachRange(len(dst), func(from, to int) { copy(dst[from:to], x[from:to]) })
}

// Scale multiplies dst by a factor.
func (p *Loops) Scale(dst []float64, factor float64) {
	p.EachRange(len(dst), func(from, to int) { floats.Scale(factor, dst[from:to]) })
}

// AddScaled adds factor·x to dst.
func (p *Loops) AddScaled(dst []float64, factor float64, x []float64) {
	p.EachRange(len(dst), func(from, to int) { floats.AddScaled(dst[from:to], factor, x[from:to]) })
}

// FillNormal sets dst to standard normals.
func (p *Loops) FillNormal(dst []float64, key random.Key) {
	p.EachRange(len(dst), func(from, to int) {
		stream := key.With(from).Stream()
		stream.Fill(dst[from:to])
	})
}

// Multiply sets dst, which may be src, to the matrices times src.
func (p *Loops) Multiply(dst []float64, matrices *Couplings, src []float64) {
	p.EachStrip(func(s *Strip) { s.Store(dst, s.Product(matrices, s.Load(src))) })
}

// MultiplyTransposed sets dst, which may be src, to the matrices' transposes times src.
func (p *Loops) MultiplyTransposed(dst []float64, matrices *Couplings, src []float64) {
	p.EachStrip(func(s *Strip) { s.Store(dst, s.Transposed(matrices, s.Load(src))) })
}

// Power sets spectra to Σ a aᵀ over each cell's modes.
func (p *Loops) Power(spectra []float64, scatter *Scatter, a []float64) {
	p.EachStrip(func(s *Strip) {
		x := s.Load(a)
		scatter.Add(s, x, x)
	})
	p.Finish(scatter, spectra, p.space.Cells)
}
