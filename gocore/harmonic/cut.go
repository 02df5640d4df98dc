package harmonic

import "slices"

// Cut returns the space of the multipoles up to lmax. A band that holds lmax ends there.
func (s *Space) Cut(lmax int) *Space {
	edges := []int{s.Free[0].From}
	for _, cell := range s.Free[:s.Bands] {
		if cell.From <= lmax {
			edges = append(edges, min(cell.To, lmax+1))
		}
	}
	return NewSpace(lmax, s.Groups, len(s.Free)/s.Bands, edges)
}

// CutSpectra returns the part that this space has of a wider one's array of spectra, which may be nil.
func (s *Space) CutSpectra(whole *Space, spectra []float64) []float64 {
	if spectra == nil {
		return nil
	}
	cut, rest := s.NewSpectra(), whole.Cells
	for _, cell := range s.Cells { // both spaces list them in the same order
		rest = rest[slices.IndexFunc(rest, func(c Cell) bool { return c.group == cell.group && c.From == cell.From }):]
		for i := range cell.N() {
			for j := range i + 1 {
				cut[cell.Index(i, j)] = spectra[rest[0].Index(i, j)]
			}
		}
	}
	return cut
}

// CutVector returns the part that this layout has of a wider one's vector, which may hold any number of components.
func (y *Layout) CutVector(whole *Layout, vector []float64) []float64 {
	components := len(vector) / whole.Modes
	cut := make([]float64, components*y.Modes)
	for i, r := range y.Rows {
		for c := range components {
			copy(y.View(cut, r).Of(c), whole.View(vector, whole.Rows[i]).Of(c))
		}
	}
	return cut
}
