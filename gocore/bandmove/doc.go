// Package bandmove moves the spectra and the hidden sky together, which a small footprint needs. docs/method.md derives it.
//
// Each component is scaled so that a typical datum has weight 1. With C = L Lᵀ, P = (I + C)⁻¹ and W = I − P, the map is
//
//	a = W τ + L y
//
// where τ is frozen in warm-up. L moves at fixed y. The Jacobian cancels the prior's determinant, which leaves the energy
//
//	χ²(a)/2 + |y + LᵀP τ|²/2 − ln p(L)
//
// χ² is quadratic in K = [W, L]. A surrogate keeps each cell's own block of that, about the frozen K₀, and needs no H.
package bandmove
