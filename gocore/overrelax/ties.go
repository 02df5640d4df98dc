package overrelax

import (
	"math"

	"almanac/gocore/harmonic"
	"almanac/gocore/internal/small"
	"almanac/gocore/overrelax/internal/spectra"
)

// stepTie moves some tied cells' spectra, and prepares their map's move.
func (s *Sampler) stepTie(number int, cells []harmonic.Cell, step int, pool *small.Pool) {
	first := &cells[0]
	index := s.space.NumberOf(first)
	root := first.Get(pool.Matrix(), s.spectra)
	if !root.Cholesky(root) {
		s.logDets[index] = math.NaN()
		return
	}
	stream := s.key.With(step).With(bandNoise).With(-1 - number).Stream()
	fresh := s.friction.freshChances(pool.Vector(), &cells[len(cells)-1], step)
	move := spectra.NewTied(s.work.Model, cells, s.tPower, pool)
	moved := move.Sweep(root, fresh, &stream, pool)
	if power := pool.Matrix().MulT(moved, moved); power.Cholesky(power) { // or else it is singular to rounding
		root = moved
	}
	for k := range cells {
		s.setTiedCell(index+k, first, root, pool)
	}
}

// setTiedCell gives a cell the spectra of its tie, from the first cell's chol(C).
func (s *Sampler) setTiedCell(index int, first *harmonic.Cell, firstRoot small.Matrix, pool *small.Pool) {
	defer pool.Release(pool.Mark())
	cell := &s.space.Cells[index]
	root := pool.Matrix().ScaleRows(s.work.Scales(pool.Vector(), first, cell), firstRoot)
	inverse := pool.Matrix().Invert(root)
	s.moveRoot(cell, spectra.WienerRoot(root, pool), pool)
	cell.Put(s.spectra, pool.Matrix().MulT(root, root))
	cell.Put(s.precisions, pool.Matrix().TMul(inverse, inverse))
	s.logDets[index] = 2 * root.LogDet()
	switch {
	case cell.Band != first.Band:
		s.lifts[index] = s.work.Q * s.logDets[index] // the prior counts once
	case s.work.Floor != nil:
		s.lifts[index], _ = s.work.Matching(cell, cell.Get(pool.Matrix(), s.spectra), pool)
	}
}

// join gives tied cells one starting spectrum: the mean of their own, weighted by their modes and gains.
func (s *Sampler) join(cells []harmonic.Cell) {
	units := s.work.Units
	for i := range cells[0].N() {
		for j := range i + 1 {
			sum, totalWeight := 0.0, 0.0
			for _, cell := range cells {
				weight := cell.Modes * units[cells[0].Index(0, 0)] / units[cell.Index(0, 0)]
				sum += weight * s.spectra[cell.Index(i, j)] * units[cell.Index(i, j)]
				totalWeight += weight
			}
			for _, cell := range cells {
				s.spectra[cell.Index(i, j)] = sum / totalWeight / units[cell.Index(i, j)]
			}
		}
	}
}
