package quadratic

import (
	"context"
	"fmt"
	"slices"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/harmonic"
)

// In this file U holds the images of a map's orthonormal templates, a is the Wiener-filtered map, and Π keeps one range
// of multipoles. The templates' amplitudes need Uᵀa. The scores z = uᵀΠx of a template's image u have mean zero and
// covariance uᵀΠ R Π′u, if one amplitude serves all scales.

// The energy left in the solve for an amplitude's variance, as a fraction of what the noise alone gives it.
const varianceError = 1e-3

// Projections is room for what the data give on the templates of some maps.
type Projections struct {
	Maps  []int
	Edges []int       // of the ranges
	Sums  [][]float64 `json:"-"` // for each map, [1 + range][image]: Uᵀa, and then each UᵀΠx
}

// TemplateSums are those of one template, which do not depend on the data.
type TemplateSums struct {
	Variance   []float64 // one value: vᵀ(C⁻¹ + H)⁻¹v, for the image v of its dual
	Covariance []float64 // [range][range]: of its scores
	Sizes      []float64 // [range]: uᵀΠ(I + C)⁻¹Πu, which is a score's variance if H = I
}

func (e *Estimator) checkRanges(edges []int) error {
	if len(edges) < 2 || edges[0] < 2 || edges[len(edges)-1] > e.Space.Lmax+1 || !slices.IsSorted(edges) {
		return fmt.Errorf("quadratic: the ranges' edges %v must rise from 2 to at most %d", edges, e.Space.Lmax+1)
	}
	return nil
}

func (e *Estimator) checkProjections(p Projections) error {
	for i, number := range p.Maps {
		if err := e.checkRanges(p.Edges); err != nil {
			return err
		}
		if err := e.CheckImages(number, len(p.Sums[i])/len(p.Edges)); err != nil {
			return err
		}
	}
	return nil
}

// keepRange sets dst = Π src, for the multipoles from..to. dst may be src.
func (w *worker) keepRange(dst, src []float64, from, to int) {
	copy(dst, src)
	space := w.work.Space
	w.work.EachChunk(func(_ int, rows []harmonic.Row, _ []float64) {
		for c := range space.Components {
			for _, r := range rows {
				row := space.Of(dst, c, r)
				clear(row[:min(max(from-r.First, 0), r.Len)])
				clear(row[max(to-r.First, 0):])
			}
		}
	})
}

// project fills in one row of each map's sums.
func (w *worker) project(p Projections, row int, vector []float64) {
	for i, number := range p.Maps {
		images := len(p.Sums[i]) / len(p.Edges)
		w.work.ProjectOnImages(p.Sums[i][row*images:][:images], number, vector)
	}
}

// projectData takes a and x, and spoils the worker's signs.
func (w *worker) projectData(p Projections, a, x []float64) {
	if len(p.Maps) == 0 {
		return
	}
	w.project(p, 0, a)
	for i := 1; i < len(p.Edges); i++ {
		w.keepRange(w.signs, x, p.Edges[i-1], p.Edges[i])
		w.project(p, i, w.signs)
	}
}

// ProbeTemplate takes a solve for the amplitude and one for each range. dual and shape are mixes of the map's images.
func (e *Estimator) ProbeTemplate(ctx context.Context, number int, edges []int, dual, shape []float64, sums TemplateSums) (Cost, error) {
	if err := e.checkRanges(edges); err != nil {
		return Cost{}, err
	}
	if err := e.CheckImages(number, len(dual)); err != nil {
		return Cost{}, err
	}
	ranges := len(edges) - 1
	if len(shape) != len(dual) || len(sums.Variance) != 1 || len(sums.Covariance) != ranges*ranges || len(sums.Sizes) != ranges {
		return Cost{}, fmt.Errorf("quadratic: need two mixes of one length, and room for the sums of %d ranges", ranges)
	}
	w := e.start()
	image := w.signs

	w.work.MixImages(image, number, dual)
	copy(w.vector, image)
	if err := w.solve(ctx, w.response, w.vector, varianceError*floats.Dot(dual, dual)); err != nil {
		return Cost{}, err
	}
	sums.Variance[0] = w.work.Dot(image, w.response)

	w.work.MixImages(image, number, shape)
	for i := range ranges {
		w.keepRange(w.response, image, edges[i], edges[i+1])
		sums.Sizes[i] = w.overTotal(w.response)
		w.work.ApplySparse(w.vector, w.response)
		if err := w.solve(ctx, w.response, w.vector, bandError*w.overTotal(w.vector)); err != nil {
			return Cost{}, err
		}
		for j := range ranges {
			w.keepRange(w.response, image, edges[j], edges[j+1])
			sums.Covariance[i*ranges+j] = w.work.Dot(w.response, w.solution)
		}
	}
	return w.spent(), nil
}

// overTotal returns vᵀ(I + C)⁻¹v, and spoils the worker's solution.
func (w *worker) overTotal(v []float64) float64 {
	w.work.Multiply(w.solution, w.estimator.inverseTotal, v)
	return w.work.Dot(v, w.solution)
}
