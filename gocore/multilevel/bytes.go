package multilevel

import "almanac/gocore/model"

// moveVectors is how many a Move holds: four of its own, and its System's two.
const moveVectors = 6

// Bytes is what a ladder for so many components takes, and each Move that uses it. Both hold the columns that correct
// for the dipoles of maps that are not blind to them.
func Bytes(o *model.Outline, served int) model.Bytes {
	dipoles := 0.0
	for _, m := range o.Maps {
		if o.Fields[m.Field].Spin == 0 && !m.Dipole {
			dipoles += 4
		}
	}
	levels := 160 * float64(served) * float64(o.Lmax) * float64(o.Lmax)
	return model.Bytes{Shared: levels + dipoles*o.VectorBytes(), Each: (moveVectors + dipoles) * o.VectorBytes()}
}
