package quadratic

import (
	"almanac/gocore/conjugate"
	"almanac/gocore/model"
	"almanac/gocore/multilevel"
)

// workerVectors is how many a worker holds: its own four, its system's two, and its solver's.
const workerVectors = 4 + 2 + conjugate.Vectors

// cutShare is at most what the cut models take together, over the whole one.
const cutShare = 0.5

// Bytes is what the estimators take besides their model, if every component has levels, and each sum in hand. That of
// a band holds a response for every component, in singles.
func Bytes(o *model.Outline) model.Bytes {
	components := o.FieldComponents()
	products := 2 * 8 * float64(o.Spectra*o.Spectra*(o.Lmax+1)) // with their partial sums
	return model.Bytes{
		Shared: cutShare*o.Bytes() + (1+cutShare)*multilevel.Bytes(o, components).Shared,
		Each:   (workerVectors+float64(components)/2)*o.VectorBytes() + o.WorkspaceBytes() + o.SpectraBytes() + products,
	}
}
