package schedule

import (
	"math"

	"almanac/gocore/bandmove"
	"almanac/gocore/model"
	"almanac/gocore/multilevel"
	"almanac/gocore/overrelax"
)

// Bytes is what Prepare allocates, and each sampler with this tuning.
func (t *Tuning) Bytes(o *model.Outline) model.Bytes {
	vector := o.VectorBytes()
	need := model.Bytes{Each: overrelax.Vectors*vector + o.SpectraBytes()}
	served := 0
	for c := range t.Spectra {
		if t.serves(c) {
			served++
		}
	}
	if served > 0 {
		need = need.Plus(multilevel.Bytes(o, served))
	}
	if t.Fractions == nil || t.Repeats > 0 {
		return need
	}
	meanWeights := o.Bytes() / float64(len(o.Maps))
	need = need.Plus(model.Bytes{Shared: meanWeights, Each: bandmove.Vectors*vector + o.SpectraBytes()})
	for _, cut := range t.Cuts {
		share := math.Pow(float64(cut.Lmax)/float64(o.Lmax), 2)
		const levelVectors = overrelax.Vectors + 2 // with its own b and scratch
		need = need.Plus(model.Bytes{Shared: share * o.Bytes(), Each: share * levelVectors * vector})
	}
	return need
}
