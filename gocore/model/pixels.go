package model

import (
	"fmt"
	"slices"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/harmonic"
	"almanac/gocore/healpix"
	"almanac/gocore/internal/kernel"
	"almanac/gocore/internal/random"
	"almanac/gocore/model/internal/pixel"
	"almanac/gocore/parallel"
	"almanac/gocore/sht"
)

// pixelSource is the source of a map of pixels.
type pixelSource struct {
	invVar           []float64
	mapNside, values int
}

func (p pixelSource) validate(observed *Map, maps, _ int) error {
	if size := maps * healpix.NumPixels(p.mapNside); p.values != size || len(observed.Templates)%size != 0 {
		return fmt.Errorf("has %d values and %d in templates, want %d each", p.values, len(observed.Templates), size)
	}
	return nil
}

func (p pixelSource) nside(Field) int { return p.mapNside }

func (p pixelSource) planWeights(plan *sht.Plan, precision sht.Precision, team *parallel.Team) (*sht.Weights, error) {
	return plan.NewWeights(p.invVar, precision, team)
}

// adjoint stores Tᵀ Yᵀ R·pixels in the target, and spoils the pixels.
func (o *observation) adjoint(target harmonic.Window, pixels []float64, work *sht.Workspace) {
	work.Adjoint(o.plan, &target, sht.Pixels{Whole: o.pixels.Weigh(pixels)})
}

// project is adjoint, into a new packed vector.
func (o *observation) project(m *Model, pixels []float64, work *sht.Workspace) []float64 {
	vector := make([]float64, len(o.terms)*m.Space.Modes)
	o.adjoint(m.Space.Window(vector, harmonic.Packed(o.terms)), pixels, work)
	return vector
}

// addTemplate takes a whitened one over.
func (o *observation) addTemplate(m *Model, q, scratch []float64, team *parallel.Team, work *sht.Workspace) {
	if o.pixels.AddTemplate(q, team) {
		copy(scratch, q)
		o.images = append(o.images, o.project(m, scratch, work))
	}
}

func (p pixelSource) absorb(m *Model, o *observation, observed *Map, team *parallel.Team, work *sht.Workspace) {
	pixels := make([]float64, p.values)
	for axis := 0; o.blind && axis < pixel.Axes; axis++ {
		if o.pixels.NextDipole(pixels, axis, team) {
			o.images = append(o.images, o.project(m, pixels, work))
		}
	}
	for template := range slices.Chunk(observed.Templates, len(pixels)) {
		o.addTemplate(m, o.pixels.Whiten(slices.Clone(template)), pixels, team, work)
	}
	copy(pixels, observed.Data)
	o.pixels.RemoveTemplates(o.pixels.Whiten(pixels), team)
	o.dataChi2 = floats.Dot(pixels, pixels) - observed.Excess
	if o.b == nil {
		o.b = o.project(m, slices.Clone(pixels), work)
	}
	o.adjoint(m.Space.Window(m.B, o.terms), pixels, work)
	seen, of := o.pixels.Seen()
	m.Freedoms = append(m.Freedoms, seen*(len(pixels)/of)-len(o.images))
}

func (p pixelSource) dataLen() int { return p.values }

func (p pixelSource) reduce(w *Workspace, o *observation, b, data []float64) {
	pixels := w.Scratch(p.values)
	copy(pixels, data)
	o.pixels.RemoveTemplates(o.pixels.Whiten(pixels), w.Team())
	o.adjoint(w.Space.Window(b, o.terms), pixels, w.Transform)
}

// drawNoise makes Tᵀ Yᵀ R ξ − U Qᵀξ.
func (pixelSource) drawNoise(w *Workspace, o *observation, dst []float64, key random.Key) {
	w.amplitudes = kernel.Grown(w.amplitudes, len(o.images))
	clear(w.amplitudes)
	target := w.Space.Window(dst, o.terms)
	w.Transform.AdjointWithin(o.weights, &target, o.pixels.Noise(w.Loops, w.amplitudes, key))
	o.pixels.TakeDipoles(w.amplitudes, target.Low)
	floats.Scale(-1, w.amplitudes)
	w.removeImages(dst, o)
}

func (pixelSource) overwritesNoise() bool { return true }

func (pixelSource) withoutDipole(w *Workspace, original *observation) *observation {
	o := *original
	o.pixels, o.images = o.pixels.Clone(), slices.Clone(o.images)
	for axis := range pixel.Axes {
		o.addTemplate(w.Model, o.pixels.Axis(axis, w.Team()), w.Scratch(o.plan.Pixels()), w.Team(), w.Transform)
	}
	return &o
}

func (p pixelSource) weightCount() int { return len(p.invVar) }

func (p pixelSource) addWeights(dst []float64, factor float64, from int) {
	floats.AddScaled(dst, factor, p.invVar[from:][:len(dst)])
}

func (p pixelSource) samePlaces(other source) bool {
	o, alike := other.(pixelSource)
	return alike && o.mapNside == p.mapNside && len(o.invVar) == len(p.invVar)
}

func (p pixelSource) withWeights(values []float64) source {
	p.invVar = values
	return p
}
