package overrelax

import (
	"math"
	"slices"

	"almanac/gocore/harmonic"
	"almanac/gocore/internal/kernel"
	"almanac/gocore/internal/small"
	"almanac/gocore/model"
	"almanac/gocore/overrelax/internal/spectra"
)

// trade is the change δ = fromY·y + Σ fromA·a + spread·ξ of one degenerate component. Its tables run from l = 0.
type trade struct {
	fromY, spread []float64
	fromA         [][]float64 // for each component
}

func newTrade(m *model.Model) trade {
	t := trade{fromY: make([]float64, m.Space.Lmax+1), spread: make([]float64, m.Space.Lmax+1)}
	for range m.Space.Components {
		t.fromA = append(t.fromA, make([]float64, m.Space.Lmax+1))
	}
	return t
}

// set prepares the draw of the degenerate component in one cell, given y and the other components.
func (t *trade) set(cell *harmonic.Cell, row *spectra.Regression, degeneracy *degeneracy) {
	for l := cell.From; l < cell.To; l++ {
		noise := degeneracy.variance[l]
		total := row.Variance + noise
		t.fromY[l] = row.Variance / total
		t.spread[l] = math.Sqrt(row.Variance * noise / total)
		for j, c := range cell.Components {
			t.fromA[c][l] = row.Beta[j] * noise / total
		}
		t.fromA[degeneracy.component][l] = -1
	}
}

// exchange draws each degenerate component afresh, with its row of the spectra, at fixed totals of signal and noise.
// Otherwise power would pass between the two only as slowly as it enters a mask. Hx does not change, so v moves
// with the map and the residual stands. The spectra of the fixed bands are left as they are.
func (s *Sampler) exchange(step int, fixed harmonic.BandRange) {
	for number := range s.degeneracies {
		degeneracy, key := &s.degeneracies[number], s.key.With(step).With(exchangeNoise).With(number)
		s.scatterTotals(degeneracy)
		for _, row := range s.trade.fromA {
			clear(row)
		}
		clear(s.trade.fromY)
		clear(s.trade.spread)
		s.work.EachCell(func(index int, cell *harmonic.Cell, pool *small.Pool) {
			i := slices.Index(cell.Components, degeneracy.component)
			if cell.Known || i < 0 {
				return
			}
			row, ok := spectra.NewRegression(s.work.Model, cell, i, s.spectra, s.scatter, degeneracy.variance, pool)
			if !ok {
				return
			}
			if !fixed.Holds(cell) {
				stream := key.With(0).With(index).Stream()
				if !row.Move(&stream, pool) {
					return
				}
				cell.Put(s.spectra, row.Power)
				s.startCell(index, cell, pool)
			}
			s.trade.set(cell, &row, degeneracy)
		})
		s.work.EachChunk(func(chunk int, rows []harmonic.Row, scratch []float64) {
			stream := key.With(1).With(chunk).Stream()
			for _, r := range rows {
				stream.Fill(scratch[:r.Len])
				s.tradeRow(degeneracy, r, scratch[:r.Len], scratch[r.Len:][:r.Len])
			}
		})
	}
}

// observe sets y for one row.
func (s *Sampler) observe(y []float64, degeneracy *degeneracy, r harmonic.Row) {
	copy(y, s.space.Of(s.a, degeneracy.component, r))
	for _, noise := range degeneracy.noises {
		kernel.MulAdd(y, noise.share[r.First:], s.space.Of(s.a, noise.component, r))
	}
}

// scatterTotals sums the products of the components by multipole, with y in the degenerate one's place.
func (s *Sampler) scatterTotals(degeneracy *degeneracy) {
	s.work.EachStrip(func(strip *harmonic.Strip) {
		seen := strip.Make(func(row []float64, c int, r harmonic.Row) {
			if copy(row, s.space.Of(s.a, c, r)); c == degeneracy.component {
				s.observe(row, degeneracy, r)
			}
		})
		s.scatter.Add(strip, seen, seen)
	})
	s.work.Finish(s.scatter, nil, nil)
}

// tradeRow turns the standard normals in delta into δ, and applies it. y is scratch.
func (s *Sampler) tradeRow(degeneracy *degeneracy, r harmonic.Row, delta, y []float64) {
	s.observe(y, degeneracy, r)
	kernel.Mul(delta, delta, s.trade.spread[r.First:])
	kernel.MulAdd(delta, y, s.trade.fromY[r.First:])
	for c, factors := range s.trade.fromA {
		kernel.MulAdd(delta, factors[r.First:], s.space.Of(s.a, c, r))
	}
	for _, vector := range [2][]float64{s.a, s.v} {
		small.AddScaled(s.space.Of(vector, degeneracy.component, r), 1, delta)
		for _, noise := range degeneracy.noises {
			kernel.MulSub(s.space.Of(vector, noise.component, r), noise.ratio[r.First:], delta)
		}
	}
}
