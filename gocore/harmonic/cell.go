package harmonic

import "almanac/gocore/internal/small"

// Cell is one band of one group: the unit that has a covariance matrix.
type Cell struct {
	Components    []int
	Band          int
	Known         bool    // its spectra are fixed, and it is one multipole with no Band
	From, To      int     // its multipoles; To is excluded
	Modes         float64 // ν = Σ (2l + 1)
	group         int
	first, stride int // of its entries in an array of spectra
}

func newCell(components []int, group, band, from, to, first, stride int) Cell {
	return Cell{components, band, band < 0, from, to, float64(to*to - from*from), group, first, stride}
}

// N is the order of the cell's matrices.
func (c *Cell) N() int { return len(c.Components) }

// Index locates entry (i, j), i ≥ j, in an array of spectra. Such arrays are [spectrum][band], and each
// group's spectra run (0,0), (0,1), … (1,1), …. Those of the known cells follow.
func (c *Cell) Index(i, j int) int { return c.first + (j*c.N()-j*(j+1)/2+i)*c.stride }

// Get fills a symmetric matrix from an array of spectra.
func (c *Cell) Get(dst small.Matrix, spectra []float64) small.Matrix {
	for i := range c.N() {
		for j := range i + 1 {
			dst.Set(i, j, spectra[c.Index(i, j)])
			dst.Set(j, i, spectra[c.Index(i, j)])
		}
	}
	return dst
}

// GetLower fills a lower-triangular matrix from an array of spectra.
func (c *Cell) GetLower(dst small.Matrix, spectra []float64) small.Matrix {
	c.Get(dst, spectra)
	for i := range c.N() {
		clear(dst.Row(i)[i+1:])
	}
	return dst
}

// Put copies a lower triangle into an array of spectra.
func (c *Cell) Put(spectra []float64, from small.Matrix) {
	for i := range c.N() {
		for j := range i + 1 {
			spectra[c.Index(i, j)] = from.At(i, j)
		}
	}
}

// KnownRoot fills in the Cholesky factor of a known cell's spectra, which are diagonal.
func (c *Cell) KnownRoot(dst small.Matrix, given []float64) small.Matrix {
	dst.Cholesky(c.Get(dst, given))
	return dst
}

// ModesOf is the sum over some cells.
func ModesOf(cells []Cell) (modes float64) {
	for i := range cells {
		modes += cells[i].Modes
	}
	return modes
}

// BandRange is a run of bands. To is excluded.
type BandRange struct{ From, To int }

// Len is the number of bands.
func (r BandRange) Len() int { return r.To - r.From }

// Holds reports whether a cell is a free one of these bands.
func (r BandRange) Holds(cell *Cell) bool { return r.From <= cell.Band && cell.Band < r.To }
