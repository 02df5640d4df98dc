// Package conjugate solves Q x = rhs by preconditioned conjugate gradients, and estimates eigenvalues on the way.
package conjugate

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/lapack/gonum"

	"almanac/gocore/harmonic"
)

// System is a precision Q ≥ I, and a preconditioner K that is close to its inverse. dst is never the other vector.
type System interface {
	Precision(dst, x []float64)
	Precondition(dst, g []float64)
}

// Vectors is how many a solver needs.
const Vectors = 3

// Solver makes one solve at a time.
type Solver struct {
	// OnStep, if it is not nil, is told of each step that adds so many times the last argument of Precision to x.
	OnStep func(length float64)

	system System
	loops  *harmonic.Loops

	residual, direction, image []float64
	norm                       float64   // rᵀK r
	alphas, betas              []float64 // of each step
	gains                      []float64 // by how much each step lowered the error's energy, (x − x̂)ᵀQ(x − x̂)
}

// NewSolver takes over some vectors, which it needs only while it solves.
func NewSolver(s System, loops *harmonic.Loops, vectors [Vectors][]float64) *Solver {
	return &Solver{system: s, loops: loops, residual: vectors[0], direction: vectors[1], image: vectors[2]}
}

// Solve starts from x = 0, and goes on until done says so or nothing is left. rhs may be x. It gives up when ctx is cancelled.
func (s *Solver) Solve(ctx context.Context, x, rhs []float64, done func() bool) error {
	s.loops.Copy(s.residual, rhs)
	s.loops.Clear(x)
	s.system.Precondition(s.direction, s.residual)
	s.norm = s.loops.Dot(s.residual, s.direction)
	s.alphas, s.betas, s.gains = s.alphas[:0], s.betas[:0], s.gains[:0]
	for least := 1e-28 * s.norm; s.norm > least && !done(); {
		if err := ctx.Err(); err != nil {
			return err
		}
		s.step(x)
	}
	return nil
}

func (s *Solver) step(x []float64) {
	s.system.Precision(s.image, s.direction)
	alpha := s.norm / s.loops.Dot(s.direction, s.image)
	s.loops.AddScaled(x, alpha, s.direction)
	if s.OnStep != nil {
		s.OnStep(alpha)
	}
	s.loops.AddScaled(s.residual, -alpha, s.image)
	s.system.Precondition(s.image, s.residual)
	norm := s.loops.Dot(s.residual, s.image)
	beta := norm / s.norm
	s.loops.EachRange(len(x), func(from, to int) {
		floats.AddScaledTo(s.direction[from:to], s.image[from:to], beta, s.direction[from:to])
	})
	s.alphas = append(s.alphas, alpha)
	s.betas = append(s.betas, beta)
	s.gains = append(s.gains, alpha*s.norm)
	s.norm = norm
}

// Steps is how many the present solve has taken.
func (s *Solver) Steps() int { return len(s.alphas) }

// Error estimates the energy of the error, as what the last quarter of the steps removed (after Hestenes & Stiefel 1952).
// It is infinite until there are a few.
func (s *Solver) Error() float64 {
	const leastSteps = 2
	if s.Steps() <= leastSteps {
		return math.Inf(1)
	}
	return floats.Sum(s.gains[s.Steps()-max(leastSteps, s.Steps()/4):])
}

// Within reports whether the error's energy is below a limit: by that estimate, or because Q ≥ I bounds it by rᵀr.
func (s *Solver) Within(energy float64) bool {
	return s.Error() < energy || (s.norm < energy && s.loops.Dot(s.residual, s.residual) < energy)
}

// Eigenvalues estimates the lowest and the highest of K Q from the solve's first steps. The true ones lie outside these.
func (s *Solver) Eigenvalues(steps int) (lowest, highest float64) {
	diagonal, beside := make([]float64, steps), make([]float64, steps)
	for i, alpha := range s.alphas[:steps] {
		diagonal[i] = 1 / alpha
		beside[i] = math.Sqrt(max(s.betas[i], 0)) / alpha
		if i > 0 {
			diagonal[i] += s.betas[i-1] / s.alphas[i-1]
		}
	}
	if steps == 0 || floats.HasNaN(diagonal) || !(gonum.Implementation{}).Dsterf(steps, diagonal, beside) {
		return math.NaN(), math.NaN()
	}
	return slices.Min(diagonal), slices.Max(diagonal)
}
