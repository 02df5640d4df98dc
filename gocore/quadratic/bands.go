package quadratic

import (
	"context"
	"fmt"
	"math"

	"gonum.org/v1/gonum/floats"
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

// bandSums are those of one probe.
type bandSums struct {
	responses [][]float64 // y⁽ⁱ⁾, for each component i
	products  []float64   // [spectrum (i, j)][spectrum (k, m)][l]: Σ y⁽ⁱ⁾_k y⁽ʲ⁾_m + y⁽ⁱ⁾_m y⁽ʲ⁾_k
	traces    []float64   // [spectrum (i, k)][l]: Σ y⁽ⁱ⁾_k z
	observed  []float64   // for each component: (ρz)ᵀH(ρz), with ρ the full-sky response
}

// ProbeBands sums over so many colours of each band. It adds the products to an array shaped
// [spectrum (i, j)][band of z][spectrum (k, m)][l], and the traces to one shaped [spectrum][l].
func (e *Estimator) ProbeBands(ctx context.Context, colours []int, products, traces []float64) error {
	bands := len(e.edges) - 1
	if len(colours) != bands || len(products) != e.Spectra()*bands*e.FreeValues || len(traces) != e.FreeValues {
		return fmt.Errorf("quadratic: need colours and room for %d bands of %d spectra", bands, e.Spectra())
	}
	var probes []bandProbe
	for band, count := range colours {
		for colour := range count {
			probes = append(probes, bandProbe{band, colour, count})
		}
	}
	observed := make([]float64, e.fields) // by the colours of the band in hand
	solve := func(w *worker, task int) error { return w.probeBand(ctx, probes[task]) }
	collect := func(w *worker, task int) {
		p := probes[task]
		floats.Add(traces, w.probed.traces)
		floats.Add(observed, w.probed.observed)
		e.eachSpectrum(func(spectrum, i, j int) {
			total := e.block(products, spectrum*bands+p.band)
			floats.Add(total, e.block(w.probed.products, spectrum))
			if p.isLastOfBand() {
				floats.Scale(math.Sqrt(e.normalisation(p.band, i, observed[i])*e.normalisation(p.band, j, observed[j])), total)
			}
		})
		if p.isLastOfBand() {
			clear(observed)
		}
	}
	defer e.dropBandSums()
	return e.inBatches(len(probes), solve, collect)
}

// block is one [spectrum][l] of an array of them.
func (e *Estimator) block(array []float64, index int) []float64 {
	return array[index*e.FreeValues:][:e.FreeValues]
}

// normalisation makes a ratio estimator of the products. Most of their noise is in how much of the probes' power falls on
// the data, whose mean is known: E (ρz)ᵀH(ρz) = Σ_l ρ_l² tr(Π_l H).
func (e *Estimator) normalisation(band, component int, observed float64) float64 {
	expected := 0.0
	for l := e.edges[band]; l < e.edges[band+1]; l++ {
		expected += e.traceOfH[component][l] * math.Pow(e.fullSkyResponse[component][l], 2)
	}
	if !(observed > 0 && expected > 0) {
		return 1
	}
	return expected / observed
}

// eachSpectrum visits the free spectra in order, with their components.
func (e *Estimator) eachSpectrum(visit func(spectrum, i, j int)) {
	for first := 0; first < len(e.Free); first += e.Bands {
		cell := &e.Free[first]
		for j, second := range cell.Components {
			for i := j; i < cell.N(); i++ {
				visit(cell.Index(i, j)/e.Bands, cell.Components[i], second)
			}
		}
	}
}

func (e *Estimator) dropBandSums() {
	for _, w := range e.workers {
		w.probed = nil
	}
}

func (e *Estimator) newBandSums() *bandSums {
	sums := &bandSums{
		products: make([]float64, e.Spectra()*e.FreeValues), traces: make([]float64, e.FreeValues), observed: make([]float64, e.fields),
	}
	for range e.fields {
		sums.responses = append(sums.responses, e.NewVector())
	}
	return sums
}

// probeBand leaves its sums in the worker.
func (w *worker) probeBand(ctx context.Context, p bandProbe) error {
	e := w.estimator
	if w.probed == nil {
		w.probed = e.newBandSums()
	}
	modes, sums := e.modes(p), w.probed
	for c, y := range sums.responses {
		w.placeProbe(modes, c, e.fullSkyResponse[c])
		w.Apply(w.vector, w.signs)
		sums.observed[c] = w.Dot(w.signs, w.vector)

		w.placeProbe(modes, c, nil)
		if err := w.respond(ctx, y, e.basis, e.toleratedEnergy(modes, c)); err != nil {
			return err
		}
		w.addProducts(y, w.signs)
	}
	copy(sums.traces, w.finish())
	e.eachSpectrum(func(spectrum, i, j int) {
		if ctx.Err() == nil {
			copy(e.block(sums.products, spectrum), w.symmetric(sums.responses[i], sums.responses[j]))
		}
	})
	return ctx.Err()
}

// placeProbe sets the worker's signs to z in one component, times factors by l if there are any.
func (w *worker) placeProbe(modes []signedMode, component int, factors []float64) {
	clear(w.signs)
	z := w.signs[component*w.Modes:]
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
	return energy
}
