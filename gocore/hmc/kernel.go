// Package hmc is Hamiltonian Monte Carlo with a step size for each dimension, tuned in the four stages of
// Sellentin et al. (2023, arXiv:2305.16134). It sees only a potential and its gradient.
package hmc

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/internal/random"
)

// A proposal whose energy rises by more than this is counted as divergent.
const maxEnergyError = 1000

// Target is a potential ψ = −ln P.
type Target interface {
	// Gradient makes y the trial point and sets grad to ∂ψ/∂y.
	Gradient(grad, y []float64)
	// Rise is ψ at the trial point less ψ at the accepted point.
	Rise() float64
	// Accept makes the trial point the accepted one.
	Accept()
	// Potential is ψ at the accepted point.
	Potential() float64
	// Curvature sets a positive estimate of the Hessian's diagonal at y. It spoils the trial point.
	Curvature(diagonal, y []float64, key random.Key)
}

// Stats describes one transition.
type Stats struct {
	Energy     float64 // after the accept/reject step
	Acceptance float64 // probability
	Accepted   bool
	Diverging  bool
	Leapfrogs  int
	Scale      float64
}

// Kernel holds the chain's position and the gradient there.
type Kernel struct {
	Y, Grad                     []float64
	target                      Target
	momentum, trialY, trialGrad []float64
}

// NewKernel returns a kernel whose Y the caller must set, before calling Settle.
func NewKernel(target Target, dimension int) *Kernel {
	vector := func() []float64 { return make([]float64, dimension) }
	return &Kernel{vector(), vector(), target, vector(), vector(), vector()}
}

// Settle evaluates the target at Y.
func (k *Kernel) Settle() {
	k.target.Gradient(k.Grad, k.Y)
	k.target.Accept()
}

// leapfrog moves the trial point and the momentum, which has unit mass.
func (k *Kernel) leapfrog(sizes []float64, scale float64, count int) {
	kick := scale / 2
	for range count {
		for i, size := range sizes {
			k.momentum[i] -= kick * size * k.trialGrad[i]
			k.trialY[i] += scale * size * k.momentum[i]
		}
		k.target.Gradient(k.trialGrad, k.trialY)
		kick = scale
	}
	for i, size := range sizes {
		k.momentum[i] -= scale / 2 * size * k.trialGrad[i]
	}
}

// Step makes one transition with step sizes scale·sizes.
func (k *Kernel) Step(sizes []float64, scale float64, leapfrogs int, stream *random.Stream) Stats {
	stream.Fill(k.momentum)
	kinetic := floats.Dot(k.momentum, k.momentum) / 2
	copy(k.trialY, k.Y)
	copy(k.trialGrad, k.Grad)
	k.leapfrog(sizes, scale, leapfrogs)
	finalKinetic := floats.Dot(k.momentum, k.momentum) / 2
	rise := k.target.Rise() + finalKinetic - kinetic

	stats := Stats{Leapfrogs: leapfrogs, Scale: scale, Diverging: !(rise <= maxEnergyError) || math.IsInf(rise, 0)}
	if !stats.Diverging {
		stats.Acceptance = min(1, math.Exp(-rise))
	}
	if stats.Accepted = stream.Uniform() < stats.Acceptance; stats.Accepted {
		k.target.Accept()
		copy(k.Y, k.trialY)
		copy(k.Grad, k.trialGrad)
		kinetic = finalKinetic
	}
	stats.Energy = k.target.Potential() + kinetic
	return stats
}
