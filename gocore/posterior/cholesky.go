package posterior

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/harmonic"
	"almanac/gocore/internal/small"
	"almanac/gocore/model"
)

// cholesky is {x, K}: C = L Lᵀ and a = L x, where K is L with the logarithm taken on its diagonal.
// With the Jacobian, the prior's part of ψ is xᵀx/2 + Σ (i − n − 1 − 2q) K_ii, counting i from 0, and
// the matching prior's term. A known cell has a fixed L.
type cholesky struct {
	work            *model.Workspace
	roots           *harmonic.Couplings
	scatter         *harmonic.Scatter
	matching, slope []float64 // the matching prior's term by cell, and its derivative by K
}

func newCholesky(w *model.Workspace) *cholesky {
	return &cholesky{w, w.Space.NewCouplings(harmonic.Lower), w.Space.NewScatter(), make([]float64, len(w.Space.Free)), make([]float64, w.Space.FreeValues)}
}

func (c *cholesky) root(cell *harmonic.Cell, y []float64, pool *small.Pool) small.Matrix {
	if cell.Known {
		return cell.KnownRoot(pool.Matrix(), c.work.Given)
	}
	root := cell.GetLower(pool.Matrix(), y[c.work.Space.Size():])
	for i := range root.N {
		root.Set(i, i, math.Exp(root.At(i, i)))
	}
	return root
}

// eachDiagonal visits the place in y of each K_ii, with its coefficient in ψ.
func (c *cholesky) eachDiagonal(visit func(place int, slope float64)) {
	for k := range c.work.Space.Free {
		cell := &c.work.Space.Free[k]
		for i := range cell.N() {
			visit(c.work.Space.Size()+cell.Index(i, i), float64(i-cell.N()-1)-2*c.work.Q)
		}
	}
}

func (c *cholesky) encode(y, a, spectra []float64) {
	c.work.EachCell(func(_ int, cell *harmonic.Cell, pool *small.Pool) {
		root := cell.Get(pool.Matrix(), spectra)
		root.Cholesky(root)
		c.roots.Set(cell, pool.Matrix().Invert(root))
		if !cell.Known {
			cell.Put(y[c.work.Space.Size():], root)
		}
	})
	c.eachDiagonal(func(place int, _ float64) { y[place] = math.Log(y[place]) })
	c.work.Multiply(y, c.roots, a)
}

func (c *cholesky) spectra(dst, y []float64) {
	c.work.EachCell(func(_ int, cell *harmonic.Cell, pool *small.Pool) {
		root := c.root(cell, y, pool)
		cell.Put(dst, pool.Matrix().MulT(root, root))
	})
}

func (c *cholesky) moveTo(a, y []float64) float64 {
	c.work.EachCell(func(index int, cell *harmonic.Cell, pool *small.Pool) {
		root := c.root(cell, y, pool)
		if c.roots.Set(cell, root); cell.Known || c.work.Floor == nil {
			return
		}
		potential, byC := c.work.Matching(cell, pool.Matrix().MulT(root, root), pool)
		byL := pool.Matrix().Mul(byC, root)
		floats.Scale(2, byL.Data)
		for i := range root.N {
			byL.Set(i, i, byL.At(i, i)*root.At(i, i))
		}
		c.matching[index] = potential
		cell.Put(c.slope, byL)
	})
	c.work.Multiply(a, c.roots, y)
	prior := floats.Dot(y[:c.work.Space.Size()], y[:c.work.Space.Size()])/2 + floats.Sum(c.matching)
	c.eachDiagonal(func(place int, slope float64) { prior += slope * y[place] })
	return prior
}

func (c *cholesky) pullBack(grad, y, byA []float64) {
	clear(grad[c.work.Space.Size():])
	c.work.EachStrip(func(s *harmonic.Strip) {
		slope := s.Load(byA)
		s.Store(grad, s.Transposed(c.roots, slope))
		c.scatter.Add(s, slope, s.Load(y))
	})
	c.work.Finish(c.scatter, grad[c.work.Space.Size():], c.work.Space.Free)
	c.eachDiagonal(func(place int, _ float64) { grad[place] *= math.Exp(y[place]) })
}

func (c *cholesky) addPriorGradient(grad, y []float64) {
	floats.Add(grad[:c.work.Space.Size()], y[:c.work.Space.Size()])
	floats.Add(grad[c.work.Space.Size():], c.slope)
	c.eachDiagonal(func(place int, slope float64) { grad[place] += slope })
}

// The exponential gives K_ii a second term, equal to its gradient, which can be negative. A floor of 1
// keeps steps in K_ii below an e-fold.
func (c *cholesky) addCurvature(diagonal, _, byY []float64) {
	floats.AddConst(1, diagonal[:c.work.Space.Size()])
	c.eachDiagonal(func(place int, _ float64) { diagonal[place] += max(byY[place], 1) })
}
