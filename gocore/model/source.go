package model

import (
	"almanac/gocore/internal/random"
	"almanac/gocore/parallel"
	"almanac/gocore/sht"
)

// source is all that differs between a map of pixels and a map of points.
type source interface {
	// validate checks the map's arrays, for a field of so many maps and modes.
	validate(observed *Map, maps, modes int) error
	// nside is that of the plan which applies H.
	nside(field Field) int
	// planWeights lays them out for any lmax up to the model's.
	planWeights(plan *sht.Plan, precision sht.Precision, team *parallel.Team) (*sht.Weights, error)

	// absorb sets the map's templates and χ², and adds its share to b and to the degrees of freedom.
	absorb(m *Model, o *observation, observed *Map, team *parallel.Team, work *sht.Workspace)
	// dataLen and reduce serve other data, which are given as the map's own were. reduce adds their share to b.
	dataLen() int
	reduce(w *Workspace, o *observation, b, data []float64)

	// drawNoise puts the map's share of Gᵀξ into dst. One that overwrites a field's part must come before those that add.
	drawNoise(w *Workspace, o *observation, dst []float64, key random.Key)
	overwritesNoise() bool
	// withoutDipole returns a copy that has the monopole and dipole as its last templates, or nil if that cannot be made.
	withoutDipole(w *Workspace, o *observation) *observation

	// weightCount is that of some values that are linear in the weights.
	weightCount() int
	// addWeights adds so many times those values, from one place on, to dst.
	addWeights(dst []float64, factor float64, from int)
	// samePlaces reports whether another's values can be added to those.
	samePlaces(other source) bool
	// withWeights returns a source of such values, at a scale of 1. It serves planWeights alone.
	withWeights(values []float64) source
}

func (observed *Map) source() source {
	if observed.Points != nil {
		return pointSource{observed.Points.RingSums, observed.Points.Scale, len(observed.Points.B)}
	}
	return pixelSource{observed.InvVar, observed.Nside, len(observed.Data)}
}
