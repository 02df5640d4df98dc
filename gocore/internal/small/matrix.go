// Package small is dense algebra on the matrices of one band, of order 1 to a few tens.
// They are updated for every band in every step, where gonum's checks and allocations would dominate.
package small

import (
	"math"
	"sync"

	"almanac/gocore/internal/kernel"
)

// Matrix is square and stored by rows. No result may share memory with an operand, unless it says so.
type Matrix struct {
	N    int
	Data []float64
}

// New returns a zero matrix.
func New(n int) Matrix { return Matrix{n, make([]float64, n*n)} }

// Sized reuses the memory for a matrix of at most its first order.
func (m Matrix) Sized(n int) Matrix { return Matrix{n, m.Data[:n*n]} }

func (m Matrix) At(i, j int) float64     { return m.Data[i*m.N+j] }
func (m Matrix) Set(i, j int, v float64) { m.Data[i*m.N+j] = v }
func (m Matrix) Row(i int) []float64     { return m.Data[i*m.N : (i+1)*m.N] }

// Dot runs over the length of a.
func Dot(a, b []float64) (sum float64) {
	b = b[:len(a)]
	for i, x := range a {
		sum += x * b[i]
	}
	return sum
}

// AddScaled adds factor·x to dst, over the length of x.
func AddScaled(dst []float64, factor float64, x []float64) {
	dst = dst[:len(x)]
	for i, v := range x {
		dst[i] += factor * v
	}
}

// wide reports whether the rows fill SIMD lanes.
func (m Matrix) wide() bool { return m.N >= kernel.Lanes }

func (m Matrix) rows(column int) kernel.Rows {
	return kernel.Rows{Values: m.Data[column:], Stride: m.N}
}

var spares = sync.Pool{New: func() any { return new(Pool) }}

func (m Matrix) product(a, b Matrix, rowStep, columnStep int) Matrix {
	clear(m.Data)
	for i := range m.N {
		if m.wide() {
			kernel.AddRows(m.Row(i), a.Data[i*rowStep:], columnStep, b.rows(0), m.N)
			continue
		}
		for k := range m.N {
			if factor := a.Data[i*rowStep+k*columnStep]; factor != 0 {
				AddScaled(m.Row(i), factor, b.Row(k))
			}
		}
	}
	return m
}

// Mul sets m = a b.
func (m Matrix) Mul(a, b Matrix) Matrix { return m.product(a, b, m.N, 1) }

// TMul sets m = aᵀ b.
func (m Matrix) TMul(a, b Matrix) Matrix { return m.product(a, b, 1, m.N) }

// MulT sets m = a bᵀ.
func (m Matrix) MulT(a, b Matrix) Matrix {
	if m.wide() {
		spare := spares.Get().(*Pool)
		defer spares.Put(spare)
		return m.Mul(a, spare.Reset(m.N).Matrix().Transpose(b))
	}
	for i := range m.N {
		for j := range m.N {
			m.Set(i, j, Dot(a.Row(i), b.Row(j)))
		}
	}
	return m
}

// Add adds a to m.
func (m Matrix) Add(a Matrix) Matrix {
	AddScaled(m.Data, 1, a.Data)
	return m
}

// ScaleRows sets m, which may be a, to diag(factors)·a.
func (m Matrix) ScaleRows(factors []float64, a Matrix) Matrix {
	for i, factor := range factors {
		for j, value := range a.Row(i) {
			m.Set(i, j, factor*value)
		}
	}
	return m
}

// Scale multiplies m by a factor.
func (m Matrix) Scale(factor float64) Matrix {
	for i := range m.Data {
		m.Data[i] *= factor
	}
	return m
}

// Copy sets m = a.
func (m Matrix) Copy(a Matrix) Matrix {
	copy(m.Data, a.Data)
	return m
}

// Identity sets m = I.
func (m Matrix) Identity() Matrix {
	clear(m.Data)
	for i := range m.N {
		m.Set(i, i, 1)
	}
	return m
}

// Transpose sets m = aᵀ.
func (m Matrix) Transpose(a Matrix) Matrix {
	for i := range m.N {
		for j := range m.N {
			m.Set(i, j, a.At(j, i))
		}
	}
	return m
}

// Cholesky sets m, which may be a, to the lower factor of a, and reports whether a is positive definite.
func (m Matrix) Cholesky(a Matrix) bool {
	for i := range m.N {
		row := m.Row(i)
		for j := range i {
			row[j] = (a.At(i, j) - Dot(row[:j], m.Row(j))) / m.At(j, j)
		}
		square := a.At(i, i) - Dot(row[:i], row)
		if !(square > 0 && square <= math.MaxFloat64) {
			return false
		}
		row[i] = math.Sqrt(square)
		clear(row[i+1:])
	}
	return true
}

// Solve sets x, which may be b, to m⁻¹b for a lower-triangular m.
func (m Matrix) Solve(x, b []float64) {
	for i := range m.N {
		x[i] = (b[i] - Dot(x[:i], m.Row(i))) / m.At(i, i)
	}
}

// SolveColumns sets x to m⁻¹b for a lower-triangular m, from the given column on. It may spoil x's others.
func (m Matrix) SolveColumns(x, b Matrix, first int) {
	if m.wide() {
		first = min(first, m.N-kernel.Lanes)
	}
	for i := range m.N {
		row, given, pivot := x.Row(i)[first:], b.Row(i)[first:], m.At(i, i)
		if clear(row); m.wide() {
			kernel.AddRows(row, m.Row(i), 1, x.rows(first), i)
		}
		for k := 0; k < i && !m.wide(); k++ {
			AddScaled(row, m.At(i, k), x.Row(k)[first:])
		}
		for j, sum := range row {
			row[j] = (given[j] - sum) / pivot
		}
	}
}

// SolveTransposed replaces x by m⁻ᵀx, for a lower-triangular m.
func (m Matrix) SolveTransposed(x []float64) {
	for i := m.N - 1; i >= 0; i-- {
		x[i] /= m.At(i, i)
		AddScaled(x, -x[i], m.Row(i)[:i])
	}
}

// Invert sets m to the inverse of a lower-triangular matrix.
func (m Matrix) Invert(lower Matrix) Matrix {
	clear(m.Data)
	for i := range m.N {
		pivot, row := 1/lower.At(i, i), m.Row(i)[:i]
		if i >= kernel.Lanes {
			kernel.AddRows(row, lower.Row(i), 1, m.rows(0), i)
			for j := range row {
				row[j] *= -pivot
			}
		}
		for k := 0; k < i && i < kernel.Lanes; k++ {
			AddScaled(row, -pivot*lower.At(i, k), m.Row(k)[:k+1])
		}
		m.Set(i, i, pivot)
	}
	return m
}

// LogDet is ln|m| for a triangular m.
func (m Matrix) LogDet() (sum float64) {
	for i := range m.N {
		sum += math.Log(m.At(i, i))
	}
	return sum
}

// rotateInto turns column j and the vector x, with the given stride, so that x's entry j vanishes.
func (m Matrix) rotateInto(j int, x []float64, stride int) {
	pivot, other := m.At(j, j), x[j*stride]
	length := math.Sqrt(pivot*pivot + other*other)
	if length == 0 {
		return
	}
	cos, sin := pivot/length, other/length
	for i := j; i < m.N; i++ {
		a, b := m.At(i, j), x[i*stride]
		m.Set(i, j, cos*a+sin*b)
		x[i*stride] = cos*b - sin*a
	}
	x[j*stride] = 0
}

// Triangulate replaces m by the Cholesky factor of m mᵀ, without forming that product.
func (m Matrix) Triangulate() Matrix {
	for i := range m.N {
		for j := i + 1; j < m.N; j++ {
			m.rotateInto(i, m.Data[j:], m.N)
		}
	}
	m.Data[len(m.Data)-1] = math.Abs(m.Data[len(m.Data)-1])
	return m
}

// Update replaces a Cholesky factor L by that of L Lᵀ + x xᵀ, and spoils x.
func (m Matrix) Update(x []float64) {
	for j := range m.N {
		m.rotateInto(j, x, 1)
	}
}

// Downdate replaces a Cholesky factor L by that of L (I − u uᵀ) Lᵀ. Given gap = 1 − uᵀu, it subtracts
// nothing that could cancel, however close to singular the result. It needs scratch of length N.
func (m Matrix) Downdate(u []float64, gap float64, scratch []float64) {
	clear(scratch)
	for k := m.N - 1; k >= 0; k-- {
		wider := gap + u[k]*u[k]
		keep, mix := math.Sqrt(gap/wider), u[k]/math.Sqrt(gap*wider)
		for i := k; i < m.N; i++ {
			old := m.At(i, k)
			m.Set(i, k, keep*old-mix*scratch[i])
			scratch[i] += old * u[k]
		}
		gap = wider
	}
}
