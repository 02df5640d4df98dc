package chain

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/harmonic"
	"almanac/gocore/internal/kernel"
	"almanac/gocore/model"
	"almanac/gocore/sht"
	"almanac/gocore/state"
)

// Probe is a linear function of one component's coefficients, which is recorded with every draw.
type Probe struct {
	Component int
	Lmax      int
	Weights   []float64 `json:"-"` // in the layout for Lmax
}

// mapSums holds what is kept of a chain's maps, in the data's units.
type mapSums struct {
	work     *model.Workspace
	settings *Settings
	probes   []Probe
	layouts  []harmonic.Layout // of the probes
	kept     harmonic.Layout   // of the vectors below, which end at the shown multipoles and components
	outputs  [][]output        // by field

	total []float64
	// A map on its way to being kept, in a power of two for each component, so that float32 holds it in any units.
	singles     []float32
	singleUnits []float64
	// Welford's method for each pixel. The mean is linear in the coefficients, so it is kept as those.
	momentMean, momentSq []float64
	momentUnits          []float64 // the squares are float32, in one of these for each field
	chi2s                []float64 // summed, for each observed map; nil if they are not measured
}

func newMapSums(w *model.Workspace, s *Settings, probes []Probe) *mapSums {
	m := &mapSums{work: w, settings: s, probes: probes, kept: harmonic.NewLayout(w.Shown[1])}
	size := w.FieldComponents() * m.kept.Modes
	m.total = kernel.NewBuffer(size)
	for _, factors := range w.Unwhiten[:w.FieldComponents()] {
		m.singleUnits = append(m.singleUnits, math.Ldexp(1, math.Ilogb(factors[w.Shown[0]])))
	}
	if len(s.KeptDraws) > 0 {
		m.singles = make([]float32, size)
	}
	if len(s.StdDraws) > 0 {
		pixels := 0
		for i, f := range w.Fields {
			m.outputs = append(m.outputs, outputsOf(w.Model, f))
			for _, output := range m.outputs[i] {
				pixels += output.plan.Pixels()
			}
		}
		m.momentMean, m.momentSq = kernel.NewBuffer(size), kernel.NewBuffer(pixels/2)
	}
	m.momentUnits = make([]float64, len(w.Fields))
	if s.Chi2Stride > 0 && len(w.Freedoms) > 1 {
		m.chi2s = make([]float64, len(w.Freedoms))
	}
	for _, p := range probes {
		m.layouts = append(m.layouts, harmonic.NewLayout(p.Lmax))
	}
	return m
}

func (m *mapSums) addTo(s state.State) {
	s.Add("total", state.Vector(m.total))
	s.Add("map_units", state.Vector(m.singleUnits))
	s.Add("moment_mean", state.Vector(m.momentMean))
	s.Add("moment_sq", state.Vector(m.momentSq))
	s.Add("moment_units", state.Vector(m.momentUnits))
	if m.chi2s != nil {
		s.Add("map_chi2", state.Vector(m.chi2s))
	}
}

// unwhiten passes one component of a, in the data's units, into dst through kernel.Mul or one of its kind.
func (m *mapSums) unwhiten(dst, a []float64, component int, through func(dst, a, b []float64)) {
	m.work.EachChunk(func(_ int, rows []harmonic.Row, _ []float64) {
		for _, r := range rows {
			if r.Number < len(m.kept.Rows) {
				through(m.kept.Of(dst, 0, m.kept.Rows[r.Number]), m.work.Space.Of(a, component, r), m.work.Unwhiten[component][r.First:])
			}
		}
	})
}

// add takes in draw number index, and sets the probes' values.
func (m *mapSums) add(index int, a, residual, probed []float64) {
	s := m.settings
	if m.chi2s != nil && index%s.Chi2Stride == 0 {
		m.work.AddChi2s(m.chi2s, a, residual)
	}
	for c := range len(m.total) / m.kept.Modes {
		m.unwhiten(m.total[c*m.kept.Modes:], a, c, kernel.MulAdd)
	}
	for i, p := range m.probes {
		probed[i] = 0
		for k, r := range m.layouts[i].Rows {
			row := m.work.Scratch(r.Len)
			kernel.Mul(row, m.work.Space.Of(a, p.Component, m.work.Space.Rows[k]), m.work.Unwhiten[p.Component][r.First:])
			probed[i] += floats.Dot(p.Weights[r.Offset:][:r.Len], row)
		}
	}
	if before, due := slices.BinarySearch(s.StdDraws, index); due {
		m.addMoments(a, float64(before+1))
	}
}

// inSingles returns the coefficients to keep. They last until the next call.
func (m *mapSums) inSingles(a []float64) []float32 {
	for c, unit := range m.singleUnits {
		values, singles := m.work.Scratch(m.kept.Modes), m.singles[c*m.kept.Modes:]
		m.unwhiten(values, a, c, kernel.Mul)
		m.work.EachRange(len(values), func(from, to int) {
			for i := from; i < to; i++ {
				singles[i] = float32(values[i] / unit)
			}
		})
	}
	return m.singles
}

func (m *mapSums) addMoments(a []float64, count float64) {
	first := 0
	for i, f := range m.work.Fields {
		offsets := m.work.Scratch(len(f.Components) * m.kept.Modes)
		for own, c := range f.Components {
			offset, mean := offsets[own*m.kept.Modes:][:m.kept.Modes], m.momentMean[c*m.kept.Modes:]
			m.unwhiten(offset, a, c, kernel.Mul)
			m.work.EachRange(len(offset), func(from, to int) {
				floats.Sub(offset[from:to], mean[from:to])
				floats.AddScaled(mean[from:to], 1/count, offset[from:to])
			})
		}
		if count == 2 { // about the variance of a pixel
			m.momentUnits[i] = cmp.Or(m.work.Dot(offsets, offsets)/(4*math.Pi), 1)
		}
		for _, output := range m.outputs[i] {
			source, weight := m.kept.Window(offsets, output.terms), (count-1)/count
			if weight > 0 {
				addSquares(m.work, kernel.View[float32](m.momentSq)[first:], weight/m.momentUnits[i], output, &source)
			}
			first += output.plan.Pixels()
		}
	}
}

func addSquares(w *model.Workspace, squares []float32, weight float64, output output, source sht.Coefficients) {
	w.Transform.Synthesize(output.plan, sht.Pixels{Visit: func(run sht.Run) {
		for c, offsets := range run.Maps {
			w.EachRange(len(offsets), func(from, to int) {
				into := squares[c*output.plan.Pixels()/len(run.Maps)+run.First+from:][:to-from]
				for p, offset := range offsets[from:to] {
					into[p] += float32(weight * offset * offset)
				}
			})
		}
	}}, source)
}
