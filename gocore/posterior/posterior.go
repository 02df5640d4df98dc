// Package posterior gives the potential ψ = −ln P of maps and spectra, its gradient and its Hessian's diagonal,
// in the two coordinate systems of Sellentin et al. (2023, arXiv:2305.16134).
//
// A point is the map coordinates, laid out like a model's coefficients, then the spectrum coordinates, laid
// out like the free part of an array of spectra.
package posterior

import (
	"fmt"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/internal/random"
	"almanac/gocore/model"
)

// Draws in the Monte Carlo estimate of the Hessian; each step size is then good to about 10%.
const hessianDraws = 48

// coordinates is what differs between the two systems. ψ = χ²(a)/2 + the prior's part.
type coordinates interface {
	// encode sets y from coefficients and spectra.
	encode(y, a, spectra []float64)
	// spectra gives the spectra at y.
	spectra(dst, y []float64)
	// moveTo sets a from y, and returns the prior's part of ψ. The methods below work at this point.
	moveTo(a, y []float64) float64
	// pullBack turns a gradient with respect to a into one with respect to y.
	pullBack(grad, y, byA []float64)
	// addPriorGradient adds the gradient of the prior's part.
	addPriorGradient(grad, y []float64)
	// addCurvature adds what the Hessian's diagonal has beyond the likelihood's Gauss-Newton term,
	// kept positive. byY is the gradient of χ²/2.
	addCurvature(diagonal, y, byY []float64)
}

type evaluation struct {
	a, residual []float64 // Ha − b
	prior       float64
}

// Posterior evaluates ψ at trial points, and remembers the last one that was accepted.
type Posterior struct {
	work *model.Workspace
	coordinates
	trial, accepted evaluation
}

// Vectors counts those of a Posterior: the field and the residual, accepted and on trial.
const Vectors = 4

// New takes the system "cholesky" or "log".
func New(w *model.Workspace, system string) (*Posterior, error) {
	p := &Posterior{work: w}
	switch system {
	case "cholesky":
		p.coordinates = newCholesky(w)
	case "log":
		p.coordinates = newMatrixLog(w)
	default:
		return nil, fmt.Errorf(`coordinates is %q; choose "cholesky" or "log"`, system)
	}
	p.trial = evaluation{a: w.NewVector(), residual: w.NewVector()}
	p.accepted = evaluation{a: w.NewVector(), residual: w.NewVector()}
	return p, w.CheckProper()
}

// Dimension is the length of a point.
func (p *Posterior) Dimension() int { return p.work.Space.Size() + p.work.Space.FreeValues }

// Start sets y to a dispersed starting point.
func (p *Posterior) Start(y []float64, key random.Key) {
	spectra := p.work.Space.NewSpectra()
	Disperse(p.work, p.trial.a, spectra, p.work.Pseudo, key)
	p.encode(y, p.trial.a, spectra)
}

// Gradient makes y the trial point and sets grad to ∂ψ/∂y, for one application of H.
func (p *Posterior) Gradient(grad, y []float64) {
	p.findResidual(y)
	p.pullBack(grad, y, p.trial.residual)
	p.addPriorGradient(grad, y)
}

func (p *Posterior) findResidual(y []float64) {
	p.trial.prior = p.moveTo(p.trial.a, y)
	p.work.Apply(p.trial.residual, p.trial.a)
	floats.Sub(p.trial.residual, p.work.B)
}

// Rise is ψ at the trial point less ψ at the accepted one. It uses Δχ² = (a′ − a)ᵀ(r′ + r), which stays
// accurate where χ² itself is the small difference of huge terms.
func (p *Posterior) Rise() float64 {
	chi2 := 0.0
	for i, a := range p.trial.a {
		chi2 += (a - p.accepted.a[i]) * (p.trial.residual[i] + p.accepted.residual[i])
	}
	return chi2/2 + p.trial.prior - p.accepted.prior
}

// Accept keeps the trial point.
func (p *Posterior) Accept() { p.trial, p.accepted = p.accepted, p.trial }

// Coefficients is a at the accepted point.
func (p *Posterior) Coefficients() []float64 { return p.accepted.a }

// Residual is Ha − b at the accepted point.
func (p *Posterior) Residual() []float64 { return p.accepted.residual }

// Chi2 is χ² at the accepted point.
func (p *Posterior) Chi2() float64 {
	return p.work.DataChi2 - floats.Dot(p.work.B, p.accepted.a) + floats.Dot(p.accepted.a, p.accepted.residual)
}

// Potential is ψ at the accepted point.
func (p *Posterior) Potential() float64 { return p.Chi2()/2 + p.accepted.prior }

// Spectra sets dst to the spectra at y.
func (p *Posterior) Spectra(dst, y []float64) { p.spectra(dst, y) }

// Curvature sets diagonal to a positive estimate of ∂²ψ/∂y² at y. Noise of covariance H, pulled back
// to y and squared, averages to the likelihood's Gauss-Newton term.
func (p *Posterior) Curvature(diagonal, y []float64, key random.Key) {
	pulled := make([]float64, len(y))
	p.findResidual(y)
	p.pullBack(pulled, y, p.trial.residual)
	clear(diagonal)
	p.addCurvature(diagonal, y, pulled)
	for draw := range hessianDraws {
		p.work.DrawDataNoise(p.trial.residual, key.With(draw))
		p.pullBack(pulled, y, p.trial.residual)
		for i, v := range pulled {
			diagonal[i] += v * v / hessianDraws
		}
	}
}

// StartFromSeed is Start for callers outside the core.
func (p *Posterior) StartFromSeed(y []float64, seed uint64) { p.Start(y, random.Key(seed)) }

// Evaluate accepts y, sets grad to ∂ψ/∂y and returns ψ.
func (p *Posterior) Evaluate(grad, y []float64) float64 {
	p.Gradient(grad, y)
	p.Accept()
	return p.Potential()
}

// Decode sets the coefficients and the free spectra at y, in the data's units.
func (p *Posterior) Decode(a, free, y []float64) {
	p.moveTo(a, y)
	p.work.ToDataUnits(a, a)
	spectra := p.work.Space.NewSpectra()
	p.spectra(spectra, y)
	floats.MulTo(free, spectra[:p.work.Space.FreeValues], p.work.Units[:p.work.Space.FreeValues])
}
