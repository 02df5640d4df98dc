package posterior

import (
	"math"

	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/lapack"
	"gonum.org/v1/gonum/lapack/gonum"

	"almanac/gocore/harmonic"
	"almanac/gocore/internal/small"
	"almanac/gocore/model"
)

// matrixLog is {a, G}, with C = exp G. For eigenvalues λ of G the Jacobian is the product over α ≤ β of
// f(λ_α, λ_β) = (exp λ_α − exp λ_β)/(λ_α − λ_β), and the prior's part of ψ is
// (ν/2 − q) tr G + tr(C⁻¹S)/2 − ln|J|, where S = Σ a aᵀ, and the matching prior's term.
// A known cell has only tr(C⁻¹S)/2.
type matrixLog struct {
	work         *model.Workspace
	precision    *harmonic.Couplings
	scatter      *harmonic.Scatter
	power, slope []float64 // S and ∂ψ/∂G, as arrays of spectra
	potentials   []float64 // by cell
}

func newMatrixLog(w *model.Workspace) *matrixLog {
	return &matrixLog{w, w.Space.NewCouplings(harmonic.Full), w.Space.NewScatter(), w.Space.NewSpectra(), w.Space.NewSpectra(), make([]float64, len(w.Space.Cells))}
}

// eigen is a symmetric matrix's eigenvalues, and its eigenvectors as columns.
type eigen struct {
	values  []float64
	vectors small.Matrix
}

// decompose spoils m. If m is not finite, nor are the eigenvalues.
func decompose(m small.Matrix, pool *small.Pool) eigen {
	e, work := eigen{pool.Vector(), m}, make([]float64, 3*m.N)
	if size := floats.Norm(m.Data, 1); !(size < math.MaxFloat64) ||
		!(gonum.Implementation{}).Dsyev(lapack.EVCompute, blas.Upper, m.N, m.Data, m.N, e.values, work, len(work)) {
		floats.AddConst(math.NaN(), e.values)
	}
	return e
}

// fromBasis is U m Uᵀ.
func (e eigen) fromBasis(m small.Matrix, pool *small.Pool) small.Matrix {
	return pool.Matrix().MulT(pool.Matrix().Mul(e.vectors, m), e.vectors)
}

func (e eigen) apply(f func(float64) float64, pool *small.Pool) small.Matrix {
	diagonal := pool.Matrix().Identity()
	for i, value := range e.values {
		diagonal.Set(i, i, f(value))
	}
	return e.fromBasis(diagonal, pool)
}

func expMinus(x float64) float64 { return math.Exp(-x) }

// logSinhc returns ln(sinh x / x) and its derivative, coth x − 1/x.
func logSinhc(x float64) (value, slope float64) {
	size := math.Abs(x)
	if size < 1e-2 {
		return x * x * (1.0/6 - x*x/180), x * (1.0/3 - x*x*(1.0/45-x*x*2/945))
	}
	return size + math.Log(-math.Expm1(-2*size)/(2*size)), 1/math.Tanh(x) - 1/x
}

// matchingInBasis adds the matching prior's term, if any, and returns its derivative by C in G's eigenbasis.
func (c *matrixLog) matchingInBasis(cell *harmonic.Cell, e eigen, potential *float64, pool *small.Pool) (slope small.Matrix) {
	if c.work.Floor == nil {
		return slope
	}
	term, byC := c.work.Matching(cell, e.apply(math.Exp, pool), pool)
	*potential += term
	return pool.Matrix().TMul(e.vectors, pool.Matrix().Mul(byC, e.vectors))
}

// knownPrecision is a known cell's C⁻¹.
func (c *matrixLog) knownPrecision(cell *harmonic.Cell, pool *small.Pool) small.Matrix {
	inverse := pool.Matrix().Invert(cell.KnownRoot(pool.Matrix(), c.work.Given))
	return pool.Matrix().TMul(inverse, inverse)
}

// cellPotential returns the prior's part of ψ for one cell, its derivative by each entry of G, and C⁻¹. It spoils g.
func (c *matrixLog) cellPotential(cell *harmonic.Cell, g small.Matrix, pool *small.Pool) (potential float64, slope, precision small.Matrix) {
	e := decompose(g, pool)
	power := pool.Matrix().TMul(e.vectors, pool.Matrix().Mul(cell.Get(pool.Matrix(), c.power), e.vectors))
	matching := c.matchingInBasis(cell, e, &potential, pool)
	weight, inBasis := (cell.Modes-float64(g.N+1))/2-c.work.Q, pool.Matrix()
	for i, a := range e.values {
		potential += weight*a + math.Exp(-a)*power.At(i, i)/2
		own := weight
		for j, b := range e.values {
			value, derivative := logSinhc((a - b) / 2)
			potential, own = potential-value/2, own-derivative/2
			inBasis.Set(i, j, -power.At(i, j)/2*math.Exp(value-(a+b)/2))
			if c.work.Floor != nil {
				inBasis.Set(i, j, inBasis.At(i, j)+matching.At(i, j)*math.Exp(value+(a+b)/2))
			}
		}
		inBasis.Set(i, i, inBasis.At(i, i)+own)
	}
	slope = e.fromBasis(inBasis, pool)
	for i := range g.N {
		floats.Scale(2, slope.Row(i)[:i]) // each stands twice in G
	}
	return potential, slope, e.apply(expMinus, pool)
}

func (c *matrixLog) transform(dst, src []float64, f func(float64) float64) {
	c.work.EachCell(func(_ int, cell *harmonic.Cell, pool *small.Pool) {
		if !cell.Known {
			cell.Put(dst, decompose(cell.Get(pool.Matrix(), src), pool).apply(f, pool))
		}
	})
}

func (c *matrixLog) encode(y, a, spectra []float64) { c.transform(y[copy(y, a):], spectra, math.Log) }

func (c *matrixLog) spectra(dst, y []float64) {
	copy(dst, c.work.Given)
	c.transform(dst, y[c.work.Space.Size():], math.Exp)
}

func (c *matrixLog) moveTo(a, y []float64) float64 {
	copy(a, y)
	c.work.Power(c.power, c.scatter, a)
	c.work.EachCell(func(index int, cell *harmonic.Cell, pool *small.Pool) {
		if cell.Known {
			precision := c.knownPrecision(cell, pool)
			c.potentials[index] = small.Dot(precision.Data, cell.Get(pool.Matrix(), c.power).Data) / 2
			c.precision.Set(cell, precision)
			return
		}
		potential, slope, precision := c.cellPotential(cell, cell.Get(pool.Matrix(), y[c.work.Space.Size():]), pool)
		c.potentials[index] = potential
		cell.Put(c.slope, slope)
		c.precision.Set(cell, precision)
	})
	return floats.Sum(c.potentials)
}

func (c *matrixLog) pullBack(grad, _, byA []float64) { clear(grad[copy(grad, byA):]) }

func (c *matrixLog) addPriorGradient(grad, y []float64) {
	c.work.EachStrip(func(s *harmonic.Strip) { s.Store(grad, s.AddProduct(s.Load(grad), c.precision, s.Load(y))) })
	floats.Add(grad[c.work.Space.Size():], c.slope[:c.work.Space.FreeValues])
}

// The curvature in G comes from differences of the gradient, which cost no application of H.
func (c *matrixLog) addCurvature(diagonal, y, _ []float64) {
	const shift = 1e-5
	precision := c.work.Space.NewCouplings(harmonic.Diagonal)
	c.work.EachCell(func(_ int, cell *harmonic.Cell, pool *small.Pool) {
		if cell.Known {
			precision.Set(cell, c.knownPrecision(cell, pool))
			return
		}
		precision.Set(cell, decompose(cell.Get(pool.Matrix(), y[c.work.Space.Size():]), pool).apply(expMinus, pool))
		for i := range cell.N() {
			for j := range i + 1 {
				g := cell.Get(pool.Reset(cell.N()).Matrix(), y[c.work.Space.Size():])
				g.Set(i, j, g.At(i, j)+shift)
				g.Set(j, i, g.At(i, j))
				_, slope, _ := c.cellPotential(cell, g, pool)
				diagonal[c.work.Space.Size()+cell.Index(i, j)] += max((slope.At(i, j)-c.slope[cell.Index(i, j)])/shift, 1)
			}
		}
	})
	c.work.EachStrip(func(s *harmonic.Strip) {
		ones := s.Make(func(row []float64, _ int, _ harmonic.Row) {
			clear(row)
			floats.AddConst(1, row)
		})
		s.Store(diagonal, s.AddProduct(s.Load(diagonal), precision, ones))
	})
}
