// Package multilevel preconditions the map's precision at fixed spectra, and moves the map with that.
//
// With C = L Lᵀ and a = L x, the map x has precision Q = I + LᵀH L, so C may be singular. Its inverse is close to
//
//	K = (I + LᵀL)⁻¹ + Σ over levels of ψ Yᵀ k Y ψ
//
// The first term is right where the data are. Each level covers one size of hole: ψ_l is the transform of a bump that
// fits into such a hole, and the pixel weights k say where it is free to move. So the eigenvalues of K Q spread
// little further as the signal-to-noise grows.
//
// A Ladder holds the levels; it is read-only and may be shared. A System belongs to one goroutine.
package multilevel
