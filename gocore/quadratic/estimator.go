package quadratic

import (
	"context"
	"fmt"
	"slices"

	"almanac/gocore/harmonic"
	"almanac/gocore/internal/random"
	"almanac/gocore/internal/small"
	"almanac/gocore/model"
	"almanac/gocore/multilevel"
)

// Spec describes an estimate. Its matrices are the lower triangles of arrays of free spectra, in the data's units.
type Spec struct {
	Edges     []int // of the bands
	Seed      uint64
	MostSteps int // of a solve
	Threads   int

	Roots  []float64 `json:"-"` // L, with L Lᵀ = C
	Totals []float64 `json:"-"` // V, with V Vᵀ about C plus the noise power
	Bases  []float64 `json:"-"` // U
}

// Estimator makes sums, any number of them side by side.
type Estimator struct {
	*model.Model

	edges     []int
	key       random.Key
	mostSteps int
	threads   int
	fields    int // components that are not a map's noise

	roots           []float64           // L, whitened, with that of the known cells
	inverseTotal    *harmonic.Couplings // (I + C)⁻¹
	total, basis    *harmonic.Couplings // V and U
	ratio           *harmonic.Couplings // J = V⁻¹U
	fullSkyResponse [][]float64         // ρ, [component][l]: the diagonal of JᵀJ, which is that of UᵀR U on a full sky
	traceOfH        [][]float64         // [component][l]
	control         []float64           // an array of spectra: the trace of JᵀH J

	ladder *multilevel.Ladder
}

// Cost is what a sum took.
type Cost struct {
	Solves, Unconverged int
	Applications        float64 // of the estimator's own H
}

// New chooses the preconditioner. It gives up when ctx is cancelled.
func New(ctx context.Context, m *model.Model, spec *Spec) (*Estimator, error) {
	if err := spec.validate(m); err != nil {
		return nil, err
	}
	e := &Estimator{Model: m, edges: spec.Edges, key: random.Key(spec.Seed), mostSteps: spec.MostSteps, threads: spec.Threads}
	w := m.NewWorkspace(spec.Threads)
	e.setMatrices(w, spec)
	var err error
	e.ladder, err = e.chooseLadder(ctx, w)
	return e, err
}

func (s *Spec) validate(m *model.Model) error {
	if n := len(s.Edges); n < 2 || s.Edges[0] != 2 || s.Edges[n-1] != m.Space.Bands+2 || !slices.IsSorted(s.Edges) || m.Space.Free[m.Space.Bands-1].To != m.Space.Bands+2 {
		return fmt.Errorf("quadratic: band edges %v must rise from 2 through the model's %d single multipoles", s.Edges, m.Space.Bands)
	}
	if len(s.Roots) != m.Space.FreeValues || len(s.Totals) != m.Space.FreeValues || len(s.Bases) != m.Space.FreeValues {
		return fmt.Errorf("quadratic: each array of matrices needs %d values", m.Space.FreeValues)
	}
	return nil
}

func (e *Estimator) setMatrices(w *model.Workspace, spec *Spec) {
	e.roots, e.control, e.inverseTotal = e.Space.NewSpectra(), e.Space.NewSpectra(), e.Space.NewCouplings(harmonic.Full)
	e.total, e.basis, e.ratio = e.Space.NewCouplings(harmonic.Lower), e.Space.NewCouplings(harmonic.Lower), e.Space.NewCouplings(harmonic.Lower)
	for _, cell := range e.Space.Free {
		e.fields = max(e.fields, slices.Max(cell.Components)+1)
	}
	for range e.fields {
		e.fullSkyResponse, e.traceOfH = append(e.fullSkyResponse, make([]float64, e.Space.Lmax+1)), append(e.traceOfH, make([]float64, e.Space.Lmax+1))
	}
	w.EachCell(func(_ int, cell *harmonic.Cell, pool *small.Pool) {
		root := pool.Matrix()
		if cell.Known {
			cell.KnownRoot(root, e.Given)
		} else {
			e.whitened(root, cell, spec.Roots)
			e.setBases(cell, e.whitened(pool.Matrix(), cell, spec.Totals), e.whitened(pool.Matrix(), cell, spec.Bases), pool)
		}
		cell.Put(e.roots, root)
		inverse := pool.Matrix().Invert(pool.RootOfIdentityPlus(pool.Matrix().Transpose(root)))
		e.inverseTotal.Set(cell, pool.Matrix().TMul(inverse, inverse))
	})
	for _, matrices := range []*harmonic.Couplings{e.inverseTotal, e.total, e.basis, e.ratio} {
		matrices.Prune()
	}
}

func (e *Estimator) setBases(cell *harmonic.Cell, total, basis small.Matrix, pool *small.Pool) {
	ratio, traces := pool.Matrix().Mul(pool.Matrix().Invert(total), basis), cell.Get(pool.Matrix(), e.Traces)
	e.total.Set(cell, total)
	e.basis.Set(cell, basis)
	e.ratio.Set(cell, ratio)
	cell.Put(e.control, pool.Matrix().TMul(ratio, pool.Matrix().Mul(traces, ratio)))
	square := pool.Matrix().TMul(ratio, ratio)
	for i, c := range cell.Components {
		e.fullSkyResponse[c][cell.From], e.traceOfH[c][cell.From] = square.At(i, i), traces.At(i, i)
	}
}

// whitened fills in a factor of a cell's covariance.
func (e *Estimator) whitened(dst small.Matrix, cell *harmonic.Cell, factors []float64) small.Matrix {
	cell.GetLower(dst, factors)
	for i, c := range cell.Components {
		for j := range i + 1 {
			dst.Set(i, j, dst.At(i, j)/e.Unwhiten[c][cell.From])
		}
	}
	return dst
}

// WithThreads returns the same estimator, whose sums each use so many threads.
func (e Estimator) WithThreads(threads int) *Estimator {
	e.threads = threads
	return &e
}

// Spectra is how many are free.
func (e *Estimator) Spectra() int { return e.Space.FreeValues / e.Space.Bands }
