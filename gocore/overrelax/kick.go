package overrelax

import (
	"gonum.org/v1/gonum/floats"

	"almanac/gocore/harmonic"
)

// v is kicked on every step that is a multiple of this.
const kickEvery = 6

// kick partly refreshes u + η, which is standard normal, where u = v − Σa. Hu − Ση is independent of that, and stays:
//
//	δ = sqrt(Γ(2 − Γ)) ξ − Γ(u + η)        u ← u + Σδ        η ← η + Hδ
//
// It has no vector to spare for Hδ, so it takes the residual's. Only the reflection that follows needs the residual r,
// and only in v + 2r. So the kick leaves that sum in v, and r at zero.
func (f *field) kick(step int) {
	delta := f.scratch
	f.work.EachChunk(func(chunk int, rows []harmonic.Row, noise []float64) {
		stream := f.key.With(step).With(kickNoise).With(chunk).Stream()
		for _, r := range rows {
			for c := range f.space.Components {
				stream.Fill(noise[:r.Len])
				f.kickRow(f.space.Of(delta, c, r), c, r, noise)
			}
		}
	})
	hDelta := f.residual
	f.work.Apply(hDelta, delta)
	f.work.EachRange(len(f.v), func(from, to int) {
		floats.Add(f.eta[from:to], hDelta[from:to])
		floats.Sub(f.v[from:to], hDelta[from:to]) // which makes Σδ of the δ that v has had
		clear(f.residual[from:to])
	})
}

// kickRow sets δ from the standard normals ξ, and adds δ + 2r to v.
func (f *field) kickRow(delta []float64, c int, r harmonic.Row, xi []float64) {
	n := len(delta) // slices of one length spare the loop its checks of bounds
	a, b := f.space.Of(f.a, c, r)[:n], f.space.Of(f.work.B, c, r)[:n]
	v, eta := f.space.Of(f.v, c, r)[:n], f.space.Of(f.eta, c, r)[:n]
	residual := f.space.Of(f.residual, c, r)[:n]
	gamma, spread := f.friction.gamma[c][r.First:][:n], f.friction.gammaNoise[c][r.First:][:n]
	xi = xi[:n]
	for i := range delta {
		u := v[i] - a[i] + residual[i] + b[i]
		delta[i] = spread[i]*xi[i] - gamma[i]*(u+eta[i])
		v[i] += delta[i] + 2*residual[i]
	}
}
