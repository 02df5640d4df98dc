package quadratic

import (
	"context"
	"fmt"
	"math"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/harmonic"
)

// The Fisher matrix is made of traces of products of the blocks R_ki of UᵀR U, between components k and i.
//
// Let z be random signs on the modes of band b, and y⁽ⁱ⁾ = UᵀR U z with z placed in component i. As E[z zᵀ] is the
// projector Π_b on that band,
//
//	E Σ_(modes of l) y⁽ⁱ⁾_k y⁽ʲ⁾_m = tr(Π_l R_ki Π_b R_mjᵀ)        E Σ_(modes of l) y⁽ⁱ⁾_k z = tr(Π_l R_ki), for l in b
//
// So n solves give the rows of F for all n(n + 1)/2 spectra of a band. Only pairs of modes within one z add noise, and a
// band with a colour for each mode is exact.

// The energy left in the solve for a band's probe, as a fraction of the response's own.
const bandError = 1.5e-4

// A model with fewer coefficients costs so little that its solves go further, by a factor in that energy.
const tinyModel, tinyError = 2000, 0.05

// BandSums are over some colours of one band.
type BandSums struct {
	Products []float64 // [spectrum (i, j)][spectrum (k, m)][l]: Σ y⁽ⁱ⁾_k y⁽ʲ⁾_m + y⁽ⁱ⁾_m y⁽ʲ⁾_k
	Traces   []float64 // [spectrum (i, k)][l]: Σ y⁽ⁱ⁾_k z
	// Observed is, for each component, (ρz)ᵀH(ρz) over its mean for all colours together; ρ is the full-sky response.
	// Most of the products' noise is in how much of the probes' power falls on the data, so dividing by this removes it.
	Observed []float64
}

// ProbeBand adds to the sums the colours from..to of a dealing.
func (e *Estimator) ProbeBand(ctx context.Context, d Dealing, from, to int, sums BandSums) (Cost, error) {
	if d.Band < 0 || d.Band >= len(e.edges)-1 || from < 0 || to > d.Colours {
		return Cost{}, fmt.Errorf("quadratic: there are no colours %d to %d in %+v", from, to, d)
	}
	if len(sums.Products) != e.Spectra()*e.Space.FreeValues || len(sums.Traces) != e.Space.FreeValues || len(sums.Observed) != e.fields {
		return Cost{}, fmt.Errorf("quadratic: need room for the sums of %d spectra", e.Spectra())
	}
	w, room := e.start(), e.newGroupRoom()
	for _, modes := range e.deal(d, from, to) {
		for first := 0; first < len(e.Space.Free); first += e.Space.Bands {
			if err := w.probeGroup(ctx, d, modes, &e.Space.Free[first], room, sums); err != nil {
				return Cost{}, err
			}
		}
	}
	return w.spent(), nil
}

// groupRoom serves each group in turn, since only the responses within one are multiplied.
type groupRoom struct {
	responses [][]float32 // singles are far finer than their solves
	products  []*harmonic.Scatter
}

func (e *Estimator) newGroupRoom() *groupRoom {
	room, members := new(groupRoom), 0
	for _, cell := range e.Space.Free {
		members = max(members, cell.N())
	}
	for range members {
		room.responses = append(room.responses, make([]float32, e.Space.Size()))
	}
	for range members * (members + 1) / 2 {
		room.products = append(room.products, e.Space.NewScatter())
	}
	return room
}

// block is one [spectrum][l] of an array of them.
func (e *Estimator) block(array []float64, index int) []float64 {
	return array[index*e.Space.FreeValues:][:e.Space.FreeValues]
}

// meanObserved is E (ρz)ᵀH(ρz) = Σ_l ρ_l² tr(Π_l H), summed over a band's colours.
func (e *Estimator) meanObserved(band, component int) (mean float64) {
	for l := e.edges[band]; l < e.edges[band+1]; l++ {
		mean += e.traceOfH[component][l] * math.Pow(e.fullSkyResponse[component][l], 2)
	}
	return mean
}

// probeGroup adds the products of one group's responses, y⁽ⁱ⁾ for each member i. The cell is any of that group's.
func (w *worker) probeGroup(ctx context.Context, d Dealing, modes []signedMode, cell *harmonic.Cell, room *groupRoom, sums BandSums) error {
	e, responses := w.estimator, room.responses[:cell.N()]
	for i, c := range cell.Components {
		if err := w.probeComponent(ctx, d, modes, c, responses[i], sums); err != nil {
			return err
		}
	}
	eachPair := func(visit func(products *harmonic.Scatter, i, j int)) {
		for i := range responses {
			for j := range i + 1 {
				visit(room.products[i*(i+1)/2+j], i, j)
			}
		}
	}
	w.work.EachStrip(func(s *harmonic.Strip) {
		tiles := make([]harmonic.Tiles, len(responses))
		for i, y := range responses {
			tiles[i] = s.LoadSingles(y)
		}
		eachPair(func(products *harmonic.Scatter, i, j int) { products.AddBoth(s, tiles[i], tiles[j]) })
	})
	eachPair(func(products *harmonic.Scatter, i, j int) {
		w.work.Finish(products, w.sums, e.Space.Free)
		w.work.AddScaled(e.block(sums.Products, cell.Index(i, j)/e.Space.Bands), 1, w.sums)
	})
	return ctx.Err()
}

// probeComponent sets y to the response to a probe in one component, and adds to the traces and to what was observed.
func (w *worker) probeComponent(ctx context.Context, d Dealing, modes []signedMode, c int, y []float32, sums BandSums) error {
	e := w.estimator
	if exact := e.edges[d.Band+1]*e.edges[d.Band+1]-e.edges[d.Band]*e.edges[d.Band] <= d.Colours; exact {
		sums.Observed[c] += 1 / float64(d.Colours)
	} else {
		w.placeProbe(modes, c, e.fullSkyResponse[c])
		w.work.ApplySparse(w.vector, w.signs)
		sums.Observed[c] += w.work.Dot(w.signs, w.vector) / e.meanObserved(d.Band, c)
	}
	w.placeProbe(modes, c, nil)
	if err := w.respond(ctx, w.response, e.basis, e.toleratedEnergy(modes, c)); err != nil {
		return err
	}
	w.work.EachStrip(func(s *harmonic.Strip) { w.scatter.Add(s, s.Load(w.response), s.Load(w.signs)) })
	floats.Add(sums.Traces, w.finish())
	w.work.EachRange(len(y), func(from, to int) {
		for i, value := range w.response[from:to] {
			y[from+i] = float32(value)
		}
	})
	return nil
}

// placeProbe sets the worker's signs to z in one component, times factors by l if there are any.
func (w *worker) placeProbe(modes []signedMode, component int, factors []float64) {
	w.work.Clear(w.signs)
	z := w.signs[component*w.work.Space.Modes:]
	for _, mode := range modes {
		if z[mode.at] = mode.sign; factors != nil {
			z[mode.at] *= factors[mode.l]
		}
	}
}

// toleratedEnergy is a fraction of zᵀUᵀR U z, which is about Σ over the modes of ρ_l times H's diagonal.
func (e *Estimator) toleratedEnergy(modes []signedMode, component int) (energy float64) {
	for _, mode := range modes {
		energy += bandError * e.fullSkyResponse[component][mode.l] * e.traceOfH[component][mode.l] / float64(2*mode.l+1)
	}
	if e.Space.Size() < tinyModel {
		return tinyError * energy
	}
	return energy
}
