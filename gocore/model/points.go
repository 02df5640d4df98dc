package model

import (
	"math"
	"slices"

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
			kernel.Mul(m.View(packed, r).Of(i), t.Gain[r.First:], m.View(field, r).Of(t.Slot))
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
	if o.dataChi2 = observed.Points.Chi2 - observed.Excess; len(m.observations) > 1 {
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

// addPointNoise adds p(H)ξ for the maps of points, whose covariance is nearly their H. It serves set-up alone.
func (w *Workspace) addPointNoise(dst []float64, key random.Key) {
	if !w.HasPoints() {
		return
	}
	older, old, image := w.NewVector(), w.NewVector(), w.NewVector()
	w.FillNormal(old, key.With(-1))
	for k, coefficient := range rootSeries() {
		if w.AddScaled(dst, coefficient, old); k == rootDegree {
			return
		}
		clear(image)
		for _, o := range w.observations {
			if o.points {
				w.applyOne(image, old, o)
			}
		}
		twice := float64(min(k+1, 2)) // T_(k+1) = 2(2H − 1)T_k − T_(k−1), but T_1 = (2H − 1)T_0
		w.EachRange(len(old), func(from, to int) {
			for i := from; i < to; i++ {
				older[i] = twice*(2*image[i]-old[i]) - older[i]
			}
		})
		older, old = old, older
	}
}
