// Package sht transforms between spherical harmonic coefficients and HEALPix maps of spin 0 or 2.
//
// Maps are in RING order, lmax is inclusive, and signs are those of HEALPix. Coefficients are real:
// a_l0, then √2 Re a_lm and √2 Im a_lm for m > 0, so that each has variance C_l. Adjoint is the exact
// transpose of Synthesize, not its inverse. A Plan and its Weights are read-only and may be shared;
// a Workspace belongs to one goroutine. Results do not depend on the number of threads.
//
// A transform has two stages. The Legendre stage, one m at a time, turns coefficients into "phases":
// for each ring pair, the parts of the m-th Fourier coefficient that are even and odd about the equator.
// The ring stage, a few ring pairs at a time, turns phases into pixels, or weights them in place.
//
// Where the pixels are finer than lmax needs, the Legendre stage runs on fewer, equidistant rings, and its phases are
// interpolated along the meridians. A count of work chooses, so the choice depends on the sizes and the mask alone.
//
// Apply may work in single precision, and several fields then share each run of the Legendre recurrence.
//
// Weights and values at any points enter as RingSums, with no pixels.
package sht
