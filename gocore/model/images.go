package model

import (
	"fmt"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// CheckImages reports an error unless there is such a map, with so many orthonormal templates.
func (m *Model) CheckImages(number, count int) error {
	if number < 0 || number >= len(m.observations) {
		return fmt.Errorf("model: there is no map %d among %d", number, len(m.observations))
	}
	if own := len(m.observations[number].images); own != count {
		return fmt.Errorf("model: map %d has %d independent templates, not %d", number, own, count)
	}
	return nil
}

// MixImages sets dst = U·mix, where the columns of U are the images of one map's orthonormal templates.
func (w *Workspace) MixImages(dst []float64, number int, mix []float64) {
	clear(dst)
	w.amplitudes = slices.Clone(mix)
	floats.Scale(-1, w.amplitudes)
	w.removeImages(dst, w.observations[number])
}

// ProjectOnImages sets dst = Uᵀa.
func (w *Workspace) ProjectOnImages(dst []float64, number int, a []float64) {
	w.findAmplitudes(w.observations[number], a)
	copy(dst, w.amplitudes)
}
