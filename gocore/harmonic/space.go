// Package harmonic lays out vectors of real harmonic coefficients, and the matrices over their components that depend on l alone.
//
// It knows nothing of the data. A Space is read-only and may be shared; its Loops belong to one goroutine.
package harmonic

import (
	"slices"
	"sort"

	"almanac/gocore/internal/kernel"
)

// Space is the components of a vector, and the division of their spectra into cells.
type Space struct {
	Layout
	Components int
	Groups     [][]int // the components that may be correlated
	Bands      int
	Cells      []Cell
	Free       []Cell      // the first cells, whose spectra are sampled
	Ties       []BandRange // the runs of bands that share their spectra, in the data's units; most are one band long
	Values     int         // the length of an array of spectra
	FreeValues int         // its first values, which are those of the free cells
}

// NewSpace makes a free cell of each band of the first groups, and a known one of every other multipole.
func NewSpace(lmax int, groups [][]int, freeGroups int, edges []int) *Space {
	s := &Space{Layout: NewLayout(lmax), Groups: groups, Bands: len(edges) - 1}
	for g, members := range groups[:freeGroups] {
		for band := range s.Bands {
			s.Cells = append(s.Cells, newCell(members, g, band, edges[band], edges[band+1], s.FreeValues+band, s.Bands))
		}
		s.FreeValues += s.Bands * len(members) * (len(members) + 1) / 2
	}
	for band := range s.Bands {
		s.Ties = append(s.Ties, BandRange{band, band + 1})
	}
	free := len(s.Cells)
	s.Values = s.FreeValues
	for g, members := range groups {
		s.Components += len(members)
		for l := 2; l <= lmax; l++ {
			if g >= freeGroups || l >= edges[s.Bands] {
				s.Cells = append(s.Cells, newCell(members, g, -1, l, l+1, s.Values, 1))
				s.Values += len(members) * (len(members) + 1) / 2
			}
		}
	}
	s.Free = s.Cells[:free]
	return s
}

// Tie joins each band that starts at one of the multipoles to the band below it.
func (s *Space) Tie(at []int) {
	s.Ties = nil
	for band, cell := range s.Free[:s.Bands] {
		if band > 0 && slices.Contains(at, cell.From) {
			s.Ties[len(s.Ties)-1].To++
		} else {
			s.Ties = append(s.Ties, BandRange{band, band + 1})
		}
	}
}

// NumberOf is a free cell's place in Cells.
func (s *Space) NumberOf(cell *Cell) int { return cell.group*s.Bands + cell.Band }

// TieOf is that of a free cell.
func (s *Space) TieOf(cell *Cell) BandRange {
	return s.Ties[sort.Search(len(s.Ties), func(i int) bool { return s.Ties[i].To > cell.Band })]
}

// Tied lists the free cells of each tie, group by group.
func (s *Space) Tied() (runs [][]Cell) {
	for group := range slices.Chunk(s.Free, s.Bands) {
		for _, tie := range s.Ties {
			runs = append(runs, group[tie.From:tie.To])
		}
	}
	return runs
}

// Size is the length of a vector.
func (s *Space) Size() int { return s.Components * s.Modes }

// NewVector returns zero coefficients.
func (s *Space) NewVector() []float64 { return kernel.NewBuffer(s.Size()) }

// NewSpectra returns a zero array of spectra.
func (s *Space) NewSpectra() []float64 { return make([]float64, s.Values) }
