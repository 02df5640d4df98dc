package small

import (
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/mat"
)

func TestAgainstGonum(t *testing.T) {
	rng := rand.New(rand.NewPCG(5, 6))
	dense := func(m Matrix) *mat.Dense { return mat.NewDense(m.N, m.N, m.Data) }
	for _, n := range []int{1, 2, 3, 4, 7, 8, 11, 26} {
		check := func(name string, got Matrix, want mat.Matrix) {
			if !mat.EqualApprox(dense(got), want, 1e-9) {
				t.Errorf("%s, order %d:\n%v\nwant\n%v", name, n, mat.Formatted(dense(got)), mat.Formatted(want))
			}
		}
		a, b, root := New(n), New(n), New(n)
		for i := range a.Data {
			a.Data[i], b.Data[i] = rng.NormFloat64(), rng.NormFloat64()
		}
		var want, square mat.Dense
		want.Mul(dense(a), dense(b))
		check("Mul", New(n).Mul(a, b), &want)
		want.Mul(dense(a).T(), dense(b))
		check("TMul", New(n).TMul(a, b), &want)
		square.Mul(dense(a), dense(a).T())
		check("MulT", New(n).MulT(a, a), &square)

		var factors mat.Cholesky
		var lower mat.TriDense
		if !factors.Factorize(mat.NewSymDense(n, square.RawMatrix().Data)) || !root.Cholesky(New(n).MulT(a, a)) {
			t.Fatal("not positive definite")
		}
		factors.LTo(&lower)
		check("Cholesky", root, &lower)
		check("Triangulate", a.Triangulate(), &lower)
		if err := want.Inverse(&lower); err != nil {
			t.Fatal(err)
		}
		check("Invert", New(n).Invert(root), &want)
		first, solved := n/2, New(n)
		root.SolveColumns(solved, b, first)
		if got := New(n).Mul(root, solved); !mat.EqualApprox(dense(got).Slice(0, n, first, n), dense(b).Slice(0, n, first, n), 1e-9) {
			t.Errorf("SolveColumns, order %d", n)
		}

		x, u := b.Row(0), make([]float64, n)
		root.Update(slices.Clone(x))
		want.RankOne(&square, 1, mat.NewVecDense(n, x), mat.NewVecDense(n, x))
		check("Update", New(n).MulT(root, root), &want)
		root.Solve(u, x)
		root.Downdate(u, 1-Dot(u, u), make([]float64, n))
		check("Downdate", root, &lower)
	}
}
