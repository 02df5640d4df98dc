package multilevel

import (
	"almanac/gocore/internal/random"
	"almanac/gocore/internal/small"
	"almanac/gocore/model"
)

// dipoleCorrection turns K into (K⁻¹ + U Uᵀ)⁻¹ = K − K U (I + UᵀK U)⁻¹ UᵀK. A bump without its monopole and dipole
// reaches over the whole sky, so data that measure those resist it.
type dipoleCorrection struct {
	images  [][]float64  // K U
	root    small.Matrix // chol(I + UᵀK U)
	amounts []float64
}

func newDipoleCorrection(m *model.Model, count int) dipoleCorrection {
	d := dipoleCorrection{root: small.New(count), amounts: make([]float64, count)}
	for range count {
		d.images = append(d.images, m.Space.NewVector())
	}
	return d
}

func (s *System) setDipoles() {
	d, column := &s.dipoles, s.pushed
	for i, u := range s.ladder.dipoles {
		clear(column)
		s.Gradient(column, column, u)
		s.sumLevels(d.images[i], column)
		for j := range i + 1 {
			d.root.Set(i, j, s.work.Dot(column, d.images[j]))
		}
		d.root.Set(i, i, 1+d.root.At(i, i))
	}
	if !d.root.Cholesky(d.root) { // K U is so large that the identity is lost in it, and K must do as it is
		d.root.Identity()
		for _, image := range d.images {
			clear(image)
		}
	}
}

func (s *System) correctForDipoles(dst, g []float64) {
	for i, image := range s.dipoles.images {
		s.dipoles.amounts[i] = s.work.Dot(image, g)
	}
	s.removeDipoles(dst)
}

// drawForDipoles takes K U (I + UᵀK U)⁻¹ (Uᵀv + ξ) from a draw v of the uncorrected K.
func (s *System) drawForDipoles(v []float64, key random.Key) {
	if len(s.ladder.dipoles) == 0 {
		return
	}
	stream := key.Stream()
	s.ToMap(s.pushed, v)
	for i, u := range s.ladder.dipoles {
		s.dipoles.amounts[i] = s.work.Dot(u, s.pushed) + stream.Normal()
	}
	s.removeDipoles(v)
}

func (s *System) removeDipoles(dst []float64) {
	d := &s.dipoles
	d.root.Solve(d.amounts, d.amounts)
	d.root.SolveTransposed(d.amounts)
	for i, image := range d.images {
		s.work.AddScaled(dst, -d.amounts[i], image)
	}
}
