package model

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"almanac/gocore/harmonic"
	"almanac/gocore/healpix"
	"almanac/gocore/internal/kernel"
	"almanac/gocore/internal/random"
	"almanac/gocore/parallel"
	"almanac/gocore/sht"
)

// rootDegree is that of the polynomial p(H) ≈ √H. Then p² is within 0.0015 of H's eigenvalues.
const rootDegree = 24

// pointSource is the source of a map of points.
type pointSource struct {
	sums   sht.RingSums // of the weights
	scale  float64
	values int // of b
}

func (p pointSource) validate(observed *Map, maps, modes int) error {
	if len(observed.InvVar) != healpix.NumPixels(observed.Nside) || !(p.scale > 0) {
		return errors.New("needs a positive scale and one coarse map of its points' weights")
	}
	if size, images := maps*modes, len(observed.Points.Images); p.values != size || images%size != 0 {
		return fmt.Errorf("has %d values in b and %d in images, want %d each", p.values, images, size)
	}
	return nil
}

// Any nside would do, and the posterior maps may share this one's tables.
func (pointSource) nside(field Field) int { return field.Nside }

func (p pointSource) planWeights(plan *sht.Plan, precision sht.Precision, team *parallel.Team) (*sht.Weights, error) {
	return plan.NewRingWeights(&p.sums, p.scale, precision, team)
}

func (p pointSource) dataLen() int { return p.values }

func (pointSource) reduce(w *Workspace, o *observation, b, data []float64) {
	o.addPacked(w.Space.Modes, b, o.throughTerms(w.Model, data))
}

func (pointSource) overwritesNoise() bool { return false }

// The sums that those four templates need are not kept.
func (pointSource) withoutDipole(*Workspace, *observation) *observation { return nil }

func (p pointSource) weightCount() int { return p.sums.Len() }

func (p pointSource) addWeights(dst []float64, factor float64, from int) {
	p.sums.AddTo(dst, factor*p.scale, from)
}

func (p pointSource) samePlaces(other source) bool {
	o, alike := other.(pointSource)
	return alike && slices.Equal(o.sums.Colatitudes, p.sums.Colatitudes) && o.sums.Len() == p.sums.Len()
}

func (p pointSource) withWeights(values []float64) source {
	p.sums.Values, p.sums.Single, p.scale = values, false, 1
	return p
}

// throughTerms returns Tᵀ times a whole field's coefficients, as a packed vector.
func (o *observation) throughTerms(m *Model, field []float64) []float64 {
	packed := make([]float64, len(o.terms)*m.Space.Modes)
	for i, t := range o.terms {
		for _, r := range m.Space.Rows {
			kernel.Mul(m.Space.Of(packed, i, r), t.Gain[r.First:], m.Space.Of(field, t.Slot, r))
		}
	}
	return packed
}

func (p pointSource) absorb(m *Model, o *observation, observed *Map, _ *parallel.Team, _ *sht.Workspace) {
	points := observed.Points
	for column := range slices.Chunk(points.Images, p.values) {
		o.images = append(o.images, o.throughTerms(m, column))
	}
	b := o.throughTerms(m, points.B)
	o.addPacked(m.Space.Modes, m.B, b)
	if o.b == nil {
		o.b = b
	}
	o.dataChi2 = points.Chi2 - observed.Excess
	m.Freedoms = append(m.Freedoms, points.Count-len(o.images))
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

// drawNoise adds p(H)ξ, whose covariance is nearly the map's H. It serves set-up alone.
func (pointSource) drawNoise(w *Workspace, o *observation, dst []float64, key random.Key) {
	alone, size := *o, len(o.terms)*w.Space.Modes
	alone.terms, alone.Channel = harmonic.Packed(o.terms), Channel{Signal: []int{0, 1, 2, 3}[:len(o.terms)]}
	w.series = kernel.Grown(w.series, 2*size)
	older, old, image := w.series[:size], w.series[size:], w.Scratch(size)
	w.Clear(older)
	w.FillNormal(old, key)
	for k, coefficient := range rootSeries() {
		o.eachRun(w.Space.Modes, func(first, packedFirst, size int) { w.AddScaled(dst[first:][:size], coefficient, old[packedFirst:]) })
		if k == rootDegree {
			return
		}
		w.applyMaps(image, old, nil, &alone)
		twice := float64(min(k+1, 2)) // T_(k+1) = 2(2H − 1)T_k − T_(k−1), but T_1 = (2H − 1)T_0
		w.EachRange(size, func(from, to int) {
			for i := from; i < to; i++ {
				older[i] = twice*(2*image[i]-old[i]) - older[i]
			}
		})
		older, old = old, older
	}
}
