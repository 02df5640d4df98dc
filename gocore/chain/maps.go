package chain

import (
	"gonum.org/v1/gonum/floats"

	"almanac/gocore/harmonic"
	"almanac/gocore/internal/kernel"
	"almanac/gocore/model"
	"almanac/gocore/sht"
)

// Probe is a linear function of one component's coefficients, which is recorded with every draw.
type Probe struct {
	Component int
	Lmax      int
	Weights   []float64 `json:"-"` // in the layout for Lmax
}

// mapSums holds what is kept of a chain's maps, in the data's units.
type mapSums struct {
	*model.Workspace
	settings *Settings
	probes   []Probe
	layouts  []harmonic.Layout // of the probes
	outputs  []output

	total, samples []float64
	// Welford's method for each pixel. The mean is linear in the coefficients, so it is kept as those.
	momentMean, momentSq []float64
	draw                 []float64
	chi2s                []float64 // summed, for each observed map; nil if they are not measured
}

func newMapSums(w *model.Workspace, s *Settings, probes []Probe) *mapSums {
	pixels, outputs := 0, outputsOf(w.Model)
	for _, output := range outputs {
		pixels += output.Pixels()
	}
	m := &mapSums{
		Workspace: w, settings: s, probes: probes, outputs: outputs, total: w.NewVector(), samples: kernel.NewBuffer(s.MapSamples * w.Size()),
		momentMean: w.NewVector(), momentSq: kernel.NewBuffer(pixels), draw: w.NewVector(),
	}
	if s.Chi2Stride > 0 && len(w.Freedoms) > 1 {
		m.chi2s = make([]float64, len(w.Freedoms))
	}
	for _, p := range probes {
		m.layouts = append(m.layouts, harmonic.NewLayout(p.Lmax))
	}
	return m
}

func (m *mapSums) arrays() map[string][]float64 {
	arrays := map[string][]float64{"total": m.total, "samples": m.samples, "moment_mean": m.momentMean, "moment_sq": m.momentSq}
	if m.chi2s != nil {
		arrays["map_chi2"] = m.chi2s
	}
	return arrays
}

// add takes in draw number index, and sets the probes' values.
func (m *mapSums) add(index int, a, probed []float64) {
	if m.chi2s != nil && index%m.settings.Chi2Stride == 0 {
		m.AddChi2s(m.chi2s, a, m.draw)
	}
	m.ToDataUnits(m.draw, a)
	m.EachRange(len(a), func(from, to int) { floats.Add(m.total[from:to], m.draw[from:to]) })
	for i, p := range m.probes {
		probed[i] = 0
		for k, r := range m.layouts[i].Rows {
			probed[i] += floats.Dot(p.Weights[r.Offset:][:r.Len], m.View(m.draw, m.Rows[k]).Of(p.Component)[:r.Len])
		}
	}
	if s := m.settings; s.MapSamples > 0 && index%s.SampleStride == 0 {
		copy(m.samples[index/s.SampleStride%s.MapSamples*len(a):], m.draw)
	}
	if index%m.settings.MapStride == 0 {
		m.addMoments(float64(index/m.settings.MapStride + 1))
	}
}

func (m *mapSums) addMoments(count float64) {
	m.EachRange(len(m.draw), func(from, to int) {
		floats.Sub(m.draw[from:to], m.momentMean[from:to])
		floats.AddScaled(m.momentMean[from:to], 1/count, m.draw[from:to])
	})
	squares, weight := m.momentSq, (count-1)/count
	for _, output := range m.outputs {
		source := m.Window(m.draw, output.terms)
		m.Transform.Synthesize(output.Plan, sht.Pixels{Visit: func(run sht.Run) {
			for c, offsets := range run.Maps {
				m.EachRange(len(offsets), func(from, to int) {
					into := squares[c*output.Pixels()/len(run.Maps)+run.First+from:][:to-from]
					for p, offset := range offsets[from:to] {
						into[p] += weight * offset * offset
					}
				})
			}
		}}, &source)
		squares = squares[output.Pixels():]
	}
}
