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
	cut := NewSpace(lmax, s.Groups, len(s.Free)/s.Bands, edges)
	cut.Ties = nil
	for _, tie := range s.Ties {
		if tie.From < cut.Bands {
			cut.Ties = append(cut.Ties, BandRange{tie.From, min(tie.To, cut.Bands)})
		}
	}
	return cut
}

// EachValue visits the places of each of this space's spectra, in its own arrays and in a wider space's.
func (s *Space) EachValue(whole *Space, visit func(own, wider int)) {
	rest := whole.Cells
	for _, cell := range s.Cells { // both spaces list them in the same order
		rest = rest[slices.IndexFunc(rest, func(c Cell) bool { return c.group == cell.group && c.From == cell.From }):]
		for i := range cell.N() {
			for j := range i + 1 {
				visit(cell.Index(i, j), rest[0].Index(i, j))
			}
		}
	}
}

// CutSpectra returns the part that this space has of a wider one's array of spectra, which may be nil.
func (s *Space) CutSpectra(whole *Space, spectra []float64) []float64 {
	if spectra == nil {
		return nil
	}
	cut := s.NewSpectra()
	s.EachValue(whole, func(own, wider int) { cut[own] = spectra[wider] })
	return cut
}

// EachRow visits each row of a vector, beside the same coefficients of a wider layout's. They may hold any number of components.
func (y *Layout) EachRow(vector []float64, whole *Layout, wider []float64, visit func(own, wider []float64)) {
	for c := range len(vector) / y.Modes {
		for i, r := range y.Rows {
			visit(y.Of(vector, c, r), whole.Of(wider, c, whole.Rows[i])[:r.Len])
		}
	}
}

// CutVector returns the part that this layout has of a wider one's vector.
func (y *Layout) CutVector(whole *Layout, vector []float64) []float64 {
	cut := make([]float64, len(vector)/whole.Modes*y.Modes)
	y.EachRow(cut, whole, vector, func(own, wider []float64) { copy(own, wider) })
	return cut
}
