package model

import (
	"math"
	"slices"

	"almanac/gocore/harmonic"
	"almanac/gocore/internal/kernel"
	"almanac/gocore/internal/random"
)

// rootDegree is that of the polynomial p(H) ≈ √H. Then p² is within 0.0015 of H's eigenvalues.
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

// rootSeries is the Chebyshev series that equals √x at x = cos²(πj/2n), for j from 0 to its degree n.
// Those include x = 0, so what the data do not see gets no noise.
func rootSeries() (series [rootDegree + 1]float64) {
	halvedAtEnds := func(i int) float64 {
		if i == 0 || i == rootDegree {
			return 0.5
		}
		return 1
	}
	for k := range series {
		for j := range series {
			angle := math.Pi * float64(j) / rootDegree
			series[k] += 2.0 / rootDegree * halvedAtEnds(k) * halvedAtEnds(j) * math.Cos(angle/2) * math.Cos(float64(k)*angle)
		}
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
