package harmonic

import (
	"slices"

	"almanac/gocore/internal/kernel"
	"almanac/gocore/internal/random"
)

// Strip is a few neighbouring rows of one piece. Matrices act on copies of them, so that each entry is read once for all the rows.
type Strip struct {
	Rows []Row

	space         *Space
	piece         *piece
	opens, closes bool                            // the piece
	first         int                             // block
	streams       [mostPieceColumns]random.Stream // by column
	row           []float64
	buffers       [][]float64
	used          int
}

// Tiles are a strip's values, as [block][component][row][lane], with zeros outside its rows. They last as long as the strip.
type Tiles []float64

// stride is odd in cache lines, so that one row's blocks fall in different cache sets.
func (s *Strip) stride() int { return s.space.Components*kernel.Tile + kernel.Lanes }

// EachStrip calls do in parallel. One goroutine takes all of a piece's strips, in order.
func (p *Loops) EachStrip(do func(s *Strip)) { p.overPieces(p.pieces, do) }

// EachSampled is EachStrip for one in every so many of the layout's Strips, or all if that is 1. It takes no sums or normals.
func (p *Loops) EachSampled(every int, do func(s *Strip)) {
	if every == 1 {
		p.EachStrip(do)
		return
	}
	if p.sampledEvery != every {
		p.sampled, p.sampledEvery = nil, every
		for run := range slices.Chunk(p.space.Strips(), every) {
			p.sampled = append(p.sampled, piece{rows: run[0], columns: p.space.columns})
		}
	}
	p.overPieces(p.sampled, do)
}

func (p *Loops) overPieces(pieces []piece, do func(s *Strip)) {
	p.team.Run(len(pieces), func(worker, number int) {
		s, rows := &p.strips[worker], pieces[number].rows
		s.piece = &pieces[number]
		for from := 0; from < len(rows); from += kernel.TileRows {
			s.Rows, s.opens, s.closes = rows[from:min(from+kernel.TileRows, len(rows))], from == 0, from+kernel.TileRows >= len(rows)
			s.first, _ = p.space.place(s.Rows[0].First)
			s.used = 0
			do(s)
		}
	})
}

func (s *Strip) take() Tiles {
	if s.used == len(s.buffers) {
		s.buffers = append(s.buffers, nil)
	}
	blocks := s.piece.blocks()
	s.buffers[s.used] = kernel.Grown(s.buffers[s.used], (blocks.to-blocks.from)*s.stride())
	s.used++
	return s.buffers[s.used-1][:(blocks.to-s.first)*s.stride()]
}

// blank takes tiles that are zero wherever the rows will not fill them.
func (s *Strip) blank() Tiles {
	x := s.take()
	if last, _ := s.space.place(s.Rows[len(s.Rows)-1].First); len(s.Rows) == kernel.TileRows {
		clear(x[:(last+1-s.first)*s.stride()])
	} else {
		clear(x)
	}
	return x
}

// split returns a row's values before its first whole block, and the tiles from that block on.
func (s *Strip) split(x Tiles, component, row int) (head, rest []float64) {
	block, lane := s.space.place(s.Rows[row].First)
	own := x[(block-s.first)*s.stride()+component*kernel.Tile+row*kernel.Lanes:]
	if lane == 0 {
		return nil, own
	}
	return own[lane:kernel.Lanes], own[min(s.stride(), len(own)):]
}

// The ways to join two vectors.
const (
	firstAlone = iota
	sum
	difference
)

func (s *Strip) pack(x Tiles, component, row int, a, b []float64, join int) {
	head, rest := s.split(x, component, row)
	for i := range copy(head, a) {
		switch join {
		case sum:
			head[i] += b[i]
		case difference:
			head[i] -= b[i]
		}
	}
	kernel.Active.Restride[join](rest, a[len(head):], b[len(head):], s.stride(), kernel.Lanes, len(a)/kernel.Lanes)
}

func (s *Strip) load(a, b []float64, join int) Tiles {
	x := s.blank()
	for c := range s.space.Components {
		for i, r := range s.Rows {
			s.pack(x, c, i, s.space.Of(a, c, r), s.space.Of(b, c, r), join)
		}
	}
	return x
}

// Load copies the strip from a vector.
func (s *Strip) Load(vector []float64) Tiles { return s.load(vector, vector, firstAlone) }

// LoadSingles is Load for a vector in single precision.
func (s *Strip) LoadSingles(vector []float32) Tiles {
	return s.Make(func(dst []float64, component int, r Row) {
		for i, value := range vector[component*s.space.Modes+r.Offset:][:len(dst)] {
			dst[i] = float64(value)
		}
	})
}

// Sum loads a + b.
func (s *Strip) Sum(a, b []float64) Tiles { return s.load(a, b, sum) }

// Difference loads a − b.
func (s *Strip) Difference(a, b []float64) Tiles { return s.load(a, b, difference) }

// Make has each row filled in, for one component after another.
func (s *Strip) Make(fill func(dst []float64, component int, r Row)) Tiles {
	x := s.blank()
	for i, r := range s.Rows {
		for c := range s.space.Components {
			fill(s.row[:r.Len], c, r)
			s.pack(x, c, i, s.row[:r.Len], s.row[:r.Len], firstAlone)
		}
	}
	return x
}

// Normals go on with the streams that the key gives the piece's squares.
func (s *Strip) Normals(key random.Key) Tiles {
	for i := 0; s.opens && i < len(s.piece.columns); i++ {
		s.streams[i] = key.With((s.piece.first+i)*len(s.space.bundles) + s.piece.bundle).Stream()
	}
	return s.Make(func(dst []float64, _ int, r Row) {
		for i, blocks := range s.piece.columns {
			if from, to := s.space.within(r, blocks); from < to {
				s.streams[i].Fill(dst[from-r.First : to-r.First])
			}
		}
	})
}

// Store copies the strip to a vector.
func (s *Strip) Store(vector []float64, x Tiles) {
	for c := range s.space.Components {
		for i, r := range s.Rows {
			head, rest := s.split(x, c, i)
			dst := s.space.Of(vector, c, r)
			kernel.Active.Restride[firstAlone](dst[copy(dst, head):], rest, rest, kernel.Lanes, s.stride(), r.Len/kernel.Lanes)
		}
	}
}

func (s *Strip) multiply(dst Tiles, c *Couplings, pattern *kernel.Pattern, src Tiles, adds bool) Tiles {
	for block, at := s.first, 0; at < len(dst); block, at = block+1, at+s.stride() {
		pattern.Multiply(dst[at:], c.values[block*c.stride:], src[at:], adds)
	}
	return dst
}

// Product is the matrices times x.
func (s *Strip) Product(c *Couplings, x Tiles) Tiles {
	return s.multiply(s.take(), c, &c.rows, x, false)
}

// Transposed is their transposes times x.
func (s *Strip) Transposed(c *Couplings, x Tiles) Tiles {
	return s.multiply(s.take(), c, &c.columns, x, false)
}

// AddProduct adds the matrices times x to dst, and returns that.
func (s *Strip) AddProduct(dst Tiles, c *Couplings, x Tiles) Tiles {
	return s.multiply(dst, c, &c.rows, x, true)
}

// AddTransposed adds their transposes times x to dst, and returns that.
func (s *Strip) AddTransposed(dst Tiles, c *Couplings, x Tiles) Tiles {
	return s.multiply(dst, c, &c.columns, x, true)
}
