package spectra

import "almanac/gocore/internal/small"

// The spectra are held as factors of both W and P. W is tiny where noise dominates and P where signal does,
// so neither can be had from the other by subtraction.

// TotalRoot returns chol(I + C), for C = L Lᵀ.
func TotalRoot(l small.Matrix, pool *small.Pool) small.Matrix {
	return pool.RootOfIdentityPlus(pool.Matrix().Transpose(l))
}

// WienerRoot returns chol(W), for C = L Lᵀ, from W = L (I + LᵀL)⁻¹ Lᵀ.
func WienerRoot(l small.Matrix, pool *small.Pool) small.Matrix {
	return pool.Matrix().MulT(l, pool.Matrix().Invert(pool.RootOfIdentityPlus(l))).Triangulate()
}

// PlusSandwich returns m + (f m)ᵀ(f m). It gives C = W + W P⁻¹ W and C⁻¹ = P + P W⁻¹ P.
func PlusSandwich(m, f small.Matrix, pool *small.Pool) small.Matrix {
	half := pool.Matrix().Mul(f, m)
	return pool.Matrix().TMul(half, half).Add(m)
}
