package model

import (
	"fmt"
	"math"

	"almanac/gocore/harmonic"
	"almanac/gocore/internal/small"
)

// Lift is the power k in the prior |C|^q |C + N|^(−k) of a free cell: n for the matching prior, and otherwise 0.
func (m *Model) Lift(cell *harmonic.Cell) float64 {
	if m.Floor == nil {
		return 0
	}
	return float64(cell.N())
}

// Matching returns k·ln|C + N| of a free cell, and its derivative by the symmetric C, k (C + N)⁻¹.
func (m *Model) Matching(cell *harmonic.Cell, power small.Matrix, pool *small.Pool) (potential float64, slope small.Matrix) {
	root := cell.Get(pool.Matrix(), m.Floor).Add(power)
	if !root.Cholesky(root) {
		return math.NaN(), root
	}
	inverse := pool.Matrix().Invert(root)
	slope = pool.Matrix().TMul(inverse, inverse)
	for i := range slope.Data {
		slope.Data[i] *= m.Lift(cell)
	}
	return 2 * m.Lift(cell) * root.LogDet(), slope
}

// CheckProper reports a band with too few modes for its posterior to be normalisable.
func (m *Model) CheckProper() error { return m.CheckProperBut(harmonic.BandRange{}) }

// CheckProperBut leaves out some bands.
func (m *Model) CheckProperBut(bands harmonic.BandRange) error {
	for _, cells := range m.Space.Tied() {
		cell, modes := &cells[0], harmonic.ModesOf(cells)
		if n := float64(cell.N()); !bands.Holds(cell) && (modes-2*m.Q+2*m.Lift(cell) <= 2*n || modes <= n) {
			return fmt.Errorf("the band from l = %d has %g modes, too few for %g components; widen it", cell.From, modes, n)
		}
	}
	return nil
}
