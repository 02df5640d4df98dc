package model

import (
	"slices"
	"sync/atomic"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/harmonic"
	"almanac/gocore/internal/kernel"
	"almanac/gocore/internal/random"
	"almanac/gocore/internal/small"
	"almanac/gocore/parallel"
	"almanac/gocore/sht"
)

const threadedLmax = 100 // below this, waking a thread costs more than it saves

// Workspace applies H, and spreads a chain's other loops over its threads.
type Workspace struct {
	*Model
	*harmonic.Loops
	Transform    *sht.Workspace
	Applications float64 // of H so far, and other transforms by their share of its work

	windows    []harmonic.Window // a source and a target for each operand
	operands   []sht.Operand
	scratch    []float64
	amplitudes []float64 // of the templates
	series     []float64 // two terms of a Chebyshev series, held only while the maps' noise is drawn
}

// For returns a workspace of another model of the same components, which shares this one's threads and the transforms' scratch.
func (w *Workspace) For(m *Model) *Workspace {
	if m.Space.Lmax < threadedLmax {
		return m.NewWorkspace(1)
	}
	return &Workspace{Model: m, Loops: m.Space.NewLoops(w.Team()), Transform: w.Transform}
}

// Position is where a chain stands, for a move to change.
type Position struct {
	A, Residual []float64 // the map, and Ha − b
	Spectra     []float64
	Scratch     []float64 // a vector
}

// Factorable reports whether every cell's spectra have a Cholesky factor, despite rounding.
func (w *Workspace) Factorable(spectra []float64) bool {
	var failed atomic.Bool
	w.EachCell(func(_ int, cell *harmonic.Cell, pool *small.Pool) {
		if power := cell.Get(pool.Matrix(), spectra); !power.Cholesky(power) {
			failed.Store(true)
		}
	})
	return !failed.Load()
}

// NewWorkspace returns a workspace for so many threads.
func (m *Model) NewWorkspace(threads int) *Workspace {
	return m.workspaceOn(parallel.NewTeam(threads))
}

func (m *Model) workspaceOn(team *parallel.Team) *Workspace {
	if m.Space.Lmax < threadedLmax {
		team = parallel.NewTeam(1)
	}
	return &Workspace{Model: m, Loops: m.Space.NewLoops(team), Transform: sht.NewWorkspace(team)}
}

// Scratch is for one map's pixels or coefficients, and lasts until the next call.
func (w *Workspace) Scratch(count int) []float64 {
	w.scratch = kernel.Grown(w.scratch, count)
	return w.scratch
}

// Apply sets dst, which may not be a, to H a.
func (w *Workspace) Apply(dst, a []float64) { w.applyLess(dst, a, nil) }

// FindResidual sets dst = H a − b, in the same passes.
func (w *Workspace) FindResidual(dst, a []float64) { w.applyLess(dst, a, w.B) }

func (w *Workspace) applyLess(dst, a, less []float64) {
	w.Applications++
	w.applyMaps(dst, a, less, w.observations...)
}

// ApplySparse is Apply for a vector in which whole components are zero. It skips the maps that see no others.
func (w *Workspace) ApplySparse(dst, a []float64) {
	w.Clear(dst)
	var seeing []*observation
	for _, o := range w.observations {
		seen := false
		o.eachRun(w.Space.Modes, func(first, _, size int) {
			seen = seen || w.Dot(a[first:][:size], a[first:]) != 0
		})
		if seen {
			seeing = append(seeing, o)
		}
	}
	w.Applications += float64(len(seeing)) / float64(len(w.observations))
	w.applyMaps(dst, a, nil, seeing...)
}

// applyMaps sets each map's components of dst, or adds to those that an earlier map sees.
func (w *Workspace) applyMaps(dst, a, less []float64, maps ...*observation) {
	w.transform(maps, func(i int) (target, source harmonic.Window) {
		target = w.Space.Window(dst, maps[i].terms)
		target.Less = less
		return target, w.Space.Window(a, maps[i].terms)
	})
	for _, o := range maps {
		w.findAmplitudes(o, a)
		w.removeImages(dst, o)
	}
}

// transform applies each map's Yᵀ W Y between two windows, all in one call, so that they can share their recurrences.
func (w *Workspace) transform(maps []*observation, windowsOf func(i int) (target, source harmonic.Window)) {
	w.windows, w.operands = slices.Grow(w.windows[:0], 2*len(maps))[:2*len(maps)], w.operands[:0]
	for i, o := range maps {
		w.windows[2*i], w.windows[2*i+1] = windowsOf(i)
		w.operands = append(w.operands, sht.Operand{Weights: o.weights, Target: &w.windows[2*i], Source: &w.windows[2*i+1]})
	}
	w.Transform.ApplyAll(w.operands...)
	clear(w.windows)
}

// DrawDataNoise sets dst = Gᵀξ, for standard normal data ξ. Its covariance is H; for maps of points, nearly so.
func (w *Workspace) DrawDataNoise(dst []float64, key random.Key) { w.DrawDataNoiseOf(nil, dst, key) }

// DrawDataNoiseOf skips the maps that see none of some components. nil stands for all.
func (w *Workspace) DrawDataNoiseOf(components []int, dst []float64, key random.Key) {
	w.Clear(dst)
	for _, overwriting := range []bool{true, false} {
		for index, o := range w.observations {
			if o.source.overwritesNoise() == overwriting && (components == nil || o.sees(components)) {
				o.source.drawNoise(w, o, dst, key.With(index))
			}
		}
	}
	w.series = nil
}

// removeImages subtracts U times the amplitudes.
func (w *Workspace) removeImages(dst []float64, o *observation) {
	if len(o.images) == 0 {
		return
	}
	o.eachRun(w.Space.Modes, func(first, packedFirst, size int) {
		w.EachRange(size, func(from, to int) {
			for k, image := range o.images {
				floats.AddScaled(dst[first+from:first+to], -w.amplitudes[k], image[packedFirst+from:packedFirst+to])
			}
		})
	})
}

// findAmplitudes sets them to Uᵀa.
func (w *Workspace) findAmplitudes(o *observation, a []float64) {
	w.amplitudes = kernel.Grown(w.amplitudes, len(o.images))
	if clear(w.amplitudes); len(o.images) == 0 {
		return
	}
	o.eachRun(w.Space.Modes, func(first, packedFirst, size int) {
		w.SumRanges(w.amplitudes, size, func(from, to int, sums []float64) {
			for k, image := range o.images {
				sums[k] = floats.Dot(image[packedFirst+from:packedFirst+to], a[first+from:first+to])
			}
		})
	})
}

// AddChi2s adds each map's χ² at a to dst. It needs several maps. One that shares its field takes a transform, and for
// any other the residual Ha − b serves.
func (w *Workspace) AddChi2s(dst, a, residual []float64) {
	for i, o := range w.observations {
		dst[i] += o.dataChi2
		if !w.sharesField(o) {
			o.eachRun(w.Space.Modes, func(first, _, size int) {
				dst[i] += w.Dot(a[first:][:size], residual[first:]) - w.Dot(a[first:][:size], w.B[first:])
			})
			continue
		}
		image := w.Scratch(len(o.terms) * w.Space.Modes)
		target, source := w.Space.Window(image, harmonic.Packed(o.terms)), w.Space.Window(a, o.terms)
		w.Transform.Apply(o.weights, &target, &source)
		w.findAmplitudes(o, a)
		dst[i] -= floats.Dot(w.amplitudes, w.amplitudes)
		o.eachRun(w.Space.Modes, func(first, packedFirst, size int) {
			dst[i] += w.Dot(a[first:][:size], image[packedFirst:]) - 2*w.Dot(a[first:][:size], o.b[packedFirst:])
		})
	}
}
