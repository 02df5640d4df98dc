// Package overrelax samples the joint posterior of maps and spectra with no accept/reject step on the map.
// docs/method.md derives it.
//
// In the model's whitened units Σ = I − H is positive. An auxiliary field v has v | a ~ N(Σa, Σ); given v,
// t = b + v observes the whole sky with unit white noise. A step reflects v, moves the spectra with a
// integrated out, and over-relaxes a. Throughout, P = (I + C)⁻¹ and W = I − P.
//
// A wide band may be several tied cells, each with a whitening of its own and all with one spectrum.
package overrelax
