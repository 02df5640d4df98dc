package harmonic

import (
	"slices"

	"almanac/gocore/internal/kernel"
)

// Loops over strips are laid on a grid, of bundles of rows by columns of multipoles. Each of its squares has its own
// random stream and partial sums, so no result depends on how the squares are joined into tasks.

// column is a run of blocks. They are numbered from the highest multipoles down, which every row reaches.
type column struct{ from, to int }

// piece is a task: one bundle's rows, cut to some neighbouring columns.
type piece struct {
	rows    []Row
	bundle  int
	first   int // column
	columns []column
}

func (p *piece) blocks() column { return column{p.columns[len(p.columns)-1].from, p.columns[0].to} }

const (
	columnBlocks   = 16
	mostBundleRows = 64
	// Memory is fetched faster in wide pieces, up to so many columns. But the threads that share a column take turns to
	// add to its sums, so a larger team than this gets narrower ones.
	mostPieceColumns, threadsOfColumn = 8, 8
)

func (y *Layout) grid() (bundles [][]Row, columns []column) {
	if y.Lmax < finelyCut {
		return y.Chunks, []column{{0, y.blocks()}}
	}
	for to := y.blocks(); to > 0; to -= columnBlocks {
		columns = append(columns, column{max(to-columnBlocks, 0), to})
	}
	return slices.Collect(slices.Chunk(y.Rows, min(y.Lmax/finelyCut*kernel.TileRows, mostBundleRows))), columns
}

// reached is the columns in which a bundle has values.
func (y *Layout) reached(rows []Row) []column {
	first, _ := y.place(rows[0].First)
	return y.columns[:1+slices.IndexFunc(y.columns, func(c column) bool { return c.from <= first })]
}

func (y *Layout) pieces(threads int) (all []piece) {
	width := min(max(len(y.columns)*threadsOfColumn/threads, 1), mostPieceColumns)
	for bundle, rows := range y.bundles {
		columns := y.reached(rows)
		for first := 0; first < len(columns); first += width {
			p := piece{bundle: bundle, first: first, columns: columns[first:min(first+width, len(columns))]}
			p.rows = y.cutRows(rows, p.blocks())
			all = append(all, p)
		}
	}
	return all
}

// within is the multipoles of a row that lie in some blocks. There may be none.
func (y *Layout) within(r Row, blocks column) (from, to int) {
	firstOf := func(block int) int { return y.Lmax + 1 - (y.blocks()-block)*kernel.Lanes }
	return max(r.First, firstOf(blocks.from)), min(r.First+r.Len, firstOf(blocks.to))
}

// cutRows returns the parts of rows that lie in some blocks.
func (y *Layout) cutRows(rows []Row, blocks column) (cut []Row) {
	for _, r := range rows {
		if from, to := y.within(r, blocks); from < to {
			cut = append(cut, Row{r.Number, r.Offset + from - r.First, from, to - from})
		}
	}
	return cut
}

// Strips lists runs of whole rows, from which Hanson's statistic takes its sample. Checkpoints depend on them.
func (y *Layout) Strips() (all [][]Row) {
	for _, rows := range y.evenRuns(min(max(y.Lmax/32, 1), 32)) {
		all = slices.AppendSeq(all, slices.Chunk(rows, kernel.TileRows))
	}
	return all
}
