// Package spectra has the over-relaxed sampler's moves of one band's spectra C. They know nothing of the map.
//
// Given t, which observes the whole sky with unit white noise, a band of ν modes has
//
//	p(C | t) ∝ prior(C) · |I + C|^(−ν/2) · exp(−tr((I + C)⁻¹ Σ t tᵀ)/2)
//
// Wishart moves a band of one cell, and Tied one of several. Regression moves one row of C where isotropic noise can
// trade power with it. Throughout, P = (I + C)⁻¹ and W = I − P.
package spectra
