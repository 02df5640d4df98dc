// Package bandmove moves the spectra and the hidden sky together, which a small footprint needs. docs/method.md derives it.
//
// Each component is scaled so that a typical datum has weight 1. With C = L Lᵀ, P = (I + C)⁻¹ and W = I − P, the map is
//
//	a = W τ + L y = K z,      K = [W, L],      z = [τ; y]
//
// τ = (I + C₀⁻¹) m is frozen in warm-up, with m the Wiener map at some central spectra C₀. L moves at fixed y, so the
// hidden sky scales with C while the seen sky stays by the data. The Jacobian cancels the prior's determinant, which
// leaves the potential
//
//	U(L) = χ²(a)/2 + |y + LᵀP τ|²/2 − ln p(L)
//
// χ² is quadratic in K. A surrogate keeps each cell's own block of that quadratic, and needs no H. What it leaves out is
// the remainder.
package bandmove
