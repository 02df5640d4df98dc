package model

import (
	"math"
	"slices"

	"almanac/gocore/harmonic"
	"almanac/gocore/internal/kernel"
	"almanac/gocore/internal/random"
)

// rootDegree is that of the polynomial p(H) ≈ √H. Then p² is within 0.004 of H's eigenvalues.
const rootDegree = 24

// throughTerms returns Tᵀ times a whole field's coefficients, as a packed vector.
func (o *observation) throughTerms(m *Model, field []float64) []float64 {
	packed := make([]float64, len(o.terms)*m.Modes)
	for i, t := range o.terms {
		for _, r := range m.Rows {
			kernel.Mul(m.Of(packed, i, r), t.Gain[r.First:], m.Of(field, t.Slot, r))
		}
	}
	return packed
}

func (o *observation) absorbPoints(m *Model, observed *Map) {
	for column := range slices.Chunk(observed.Templates, len(observed.Data)) {
		o.images = append(o.images, o.throughTerms(m, column))
	}
	b := o.throughTerms(m, observed.Data)
	o.addPacked(m.Modes, m.B, b)
	if o.dataChi2 = observed.Points.Chi2 - observed.Excess; o.b == nil {
		o.b = b
	}
	m.Freedoms = append(m.Freedoms, observed.Points.Count-len(o.images))
}

// rootSeries is Chebyshev's for √x on [0, 1], less its value at 0, so that what the data do not see gets no noise.
func rootSeries() (series [rootDegree + 1]float64) {
	for k := 1; k <= rootDegree; k++ {
		sign := float64(1 - 2*(k%2))
		series[k] = -sign * 4 / math.Pi / float64(4*k*k-1)
		series[0] -= sign * series[k]
	}
	return series
}

// HasPoints reports whether any map is of points.
func (m *Model) HasPoints() bool {
	return slices.ContainsFunc(m.observations, func(o *observation) bool { return o.points })
}

// addPointNoise adds p(H)ξ for a map of points, whose covariance is nearly its H. It serves set-up alone.
// spare has room for two of the map's vectors.
func (w *Workspace) addPointNoise(dst, spare []float64, o *observation, key random.Key) {
	alone, size := *o, len(o.terms)*w.Modes
	alone.terms, alone.Channel = harmonic.Packed(o.terms), Channel{Signal: []int{0, 1, 2, 3}[:len(o.terms)]}
	older, old, image := spare[:size], spare[size:][:size], w.Scratch(size)
	clear(older)
	w.FillNormal(old, key)
	for k, coefficient := range rootSeries() {
		o.eachRun(w.Modes, func(first, packedFirst, size int) { w.AddScaled(dst[first:][:size], coefficient, old[packedFirst:]) })
		if k == rootDegree {
			return
		}
		w.applyOne(image, old, nil, &alone)
		twice := float64(min(k+1, 2)) // T_(k+1) = 2(2H − 1)T_k − T_(k−1), but T_1 = (2H − 1)T_0
		w.EachRange(size, func(from, to int) {
			for i := from; i < to; i++ {
				older[i] = twice*(2*image[i]-old[i]) - older[i]
			}
		})
		older, old = old, older
	}
}
