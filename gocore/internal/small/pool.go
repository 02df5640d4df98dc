package small

// Pool hands out scratch matrices until it is reset. After its first use it allocates nothing.
type Pool struct {
	matrices []Matrix
	n, used  int
}

// Reset takes all matrices back, and sets the order of the next ones.
func (p *Pool) Reset(n int) *Pool {
	p.n, p.used = n, 0
	return p
}

// Mark counts the matrices in use, for Release.
func (p *Pool) Mark() int { return p.used }

// Release takes back the matrices that were handed out since a Mark.
func (p *Pool) Release(mark int) { p.used = mark }

// Matrix has arbitrary contents.
func (p *Pool) Matrix() Matrix {
	if p.used == len(p.matrices) {
		p.matrices = append(p.matrices, Matrix{})
	}
	if p.matrices[p.used].N < p.n {
		p.matrices[p.used] = New(p.n)
	}
	p.used++
	return p.matrices[p.used-1].Sized(p.n)
}

// Vector has arbitrary contents.
func (p *Pool) Vector() []float64 { return p.Matrix().Row(0) }

// RootOfIdentityPlus returns chol(I + mᵀm), without forming that sum.
func (p *Pool) RootOfIdentityPlus(m Matrix) Matrix {
	root, row := p.Matrix().Identity(), p.Vector()
	for i := range m.N {
		copy(row, m.Row(i))
		root.Update(row)
	}
	return root
}
