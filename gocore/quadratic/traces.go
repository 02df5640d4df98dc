package quadratic

import (
	"context"
	"fmt"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/harmonic"
	"almanac/gocore/internal/random"
)

// The energy left in the solve for a probe of every mode. It bounds the bias of the traces, in modes.
const traceError = 0.05

// ProbeTraces fills dst, shaped [probe][2][spectrum][band], from the probes numbered from first on. Each has signs s on
// every mode, and gives an unbiased estimate of the trace of UᵀR U and then a control variate of mean zero.
//
// VᵀR V is close to H where the noise is even, so the same signs err alike on the trace of H, which is known.
func (e *Estimator) ProbeTraces(ctx context.Context, first int, dst []float64) (Cost, error) {
	size := e.Spectra() * (len(e.edges) - 1)
	if len(dst)%(2*size) != 0 {
		return Cost{}, fmt.Errorf("quadratic: got room for %d values, and each probe has %d", len(dst), 2*size)
	}
	w := e.start()
	for probe := range len(dst) / (2 * size) {
		if err := w.probeTraces(ctx, e.key.With(1).With(first+probe), dst[2*probe*size:][:size], dst[(2*probe+1)*size:][:size]); err != nil {
			return Cost{}, err
		}
	}
	return w.spent(), nil
}

func (w *worker) probeTraces(ctx context.Context, key random.Key, traces, control []float64) error {
	e := w.estimator
	w.drawSigns(key)
	if err := w.respond(ctx, w.response, e.total, traceError); err != nil {
		return err
	}
	dual := w.solution
	w.work.MultiplyTransposed(dual, e.ratio, w.signs)
	e.halveIntoBands(traces, w.symmetric(w.response, dual))

	w.work.Apply(w.vector, w.signs)
	w.work.MultiplyTransposed(w.response, e.ratio, w.vector)
	sums := w.symmetric(w.response, dual)
	floats.AddScaled(sums, -2, e.control[:e.Space.FreeValues])
	e.halveIntoBands(control, sums)
	return nil
}

// drawSigns gives one to every mode whose spectra are free. Each row has its own stream, so a cut model gets the same signs.
func (w *worker) drawSigns(key random.Key) {
	w.work.Clear(w.signs)
	w.work.EachChunk(func(_ int, rows []harmonic.Row, _ []float64) {
		for c := range w.estimator.fields {
			for _, r := range rows {
				row, stream := w.work.Space.Of(w.signs, c, r), key.With(c).With(r.Number).Stream()
				for i := range w.work.Space.Bands + 2 - r.First {
					row[i] = randomSign(&stream)
				}
			}
		}
	})
}

func (e *Estimator) halveIntoBands(dst, byEll []float64) {
	bands := len(e.edges) - 1
	for i := range dst {
		row := byEll[i/bands*e.Space.Bands:]
		dst[i] = floats.Sum(row[e.edges[i%bands]-2:e.edges[i%bands+1]-2]) / 2
	}
}
