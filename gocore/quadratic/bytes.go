package quadratic

import (
	"almanac/gocore/conjugate"
	"almanac/gocore/model"
	"almanac/gocore/multilevel"
)

// workerVectors is how many a worker holds: its own four, and its solver's.
const workerVectors = 4 + conjugate.Vectors

// cutShare is at most what the cut models take together, over the whole one.
const cutShare = 0.5

// Sizes is what an estimate's memory depends on, besides its model's outline.
type Sizes struct {
	Members int // of the largest group
	Deep    int // components whose signal-to-noise may call for levels
}

// Bytes is what the estimators take besides their model, and each sum in hand. That of a band holds a response for
// every member of a group, in singles.
func Bytes(o *model.Outline, s Sizes) model.Bytes {
	products := 8 * float64(s.Members*(s.Members+1)*o.Spectra*(o.Lmax+1)) // with their partial sums
	return model.Bytes{
		Shared: cutShare*o.Bytes() + (1+cutShare)*multilevel.Bytes(o, s.Deep).Shared,
		Each:   (workerVectors+float64(s.Members)/2)*o.VectorBytes() + o.WorkspaceBytes() + o.SpectraBytes() + products,
	}
}
