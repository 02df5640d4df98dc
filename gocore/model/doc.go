// Package model reduces the data to H and b, in which χ² = const − 2 bᵀa + aᵀHa.
//
// With G = Π N^(−1/2) Y B, where B is the beam and Π projects out the templates, H = GᵀG and b = Gᵀ N^(−1/2) d.
// One application of H is the unit of cost.
//
// Everything here and in the samplers is in whitened units: each coefficient is multiplied by √D_l, with
// D ≥ H chosen so that the whitened spectra are constant within a band. So 0 ≤ H ≤ I, the spectra read as
// signal-to-noise ratios, and neither the data's units nor the bands' shape appear again.
//
// A map's isotropic noise is a further component, whose spectrum is known.
//
// A Model is read-only and shared between chains; a Workspace belongs to one chain.
package model
