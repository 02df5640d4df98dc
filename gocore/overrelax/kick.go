package overrelax

import (
	"gonum.org/v1/gonum/floats"

	"almanac/gocore/harmonic"
)

// kick partly refreshes u + η, which is standard normal, where u = v − Σa. Hu − Ση is independent of that, and stays:
//
//	δ = sqrt(Γ(2 − Γ)) ξ − Γ(u + η)        u ← u + Σδ        η ← η + Hδ
//
// δ is held in t. Hδ takes the place of the residual, which v absorbs meanwhile, since the reflection is all that needs it.
func (f *field) kick(step int) {
	f.EachChunk(func(chunk int, rows []harmonic.Row, noise []float64) {
		stream := f.key.With(step).With(kickNoise).With(chunk).Stream()
		for _, r := range rows {
			for c := range f.Components {
				delta := f.Of(f.t, c, r)
				n := len(delta)
				a, v, residual := f.Of(f.a, c, r)[:n], f.Of(f.v, c, r)[:n], f.Of(f.residual, c, r)[:n]
				gamma, spread, noise := f.gamma[c][r.First:][:n], f.gammaNoise[c][r.First:][:n], noise[:n]
				b, eta := f.Of(f.B, c, r)[:n], f.Of(f.eta, c, r)[:n]
				stream.Fill(noise)
				for i := range delta {
					delta[i] = spread[i]*noise[i] - gamma[i]*(v[i]-a[i]+residual[i]+b[i]+eta[i])
					v[i] += delta[i] + 2*residual[i]
				}
			}
		}
	})
	f.Apply(f.residual, f.t)
	f.EachRange(len(f.v), func(from, to int) {
		floats.Add(f.eta[from:to], f.residual[from:to])
		floats.Sub(f.v[from:to], f.residual[from:to])
		clear(f.residual[from:to])
	})
}

// kickFromPixels serves runs that were stored without η. It sets t = 2a + k and residual = H t, so that
// v ← Σ(2a + k) − v, where k = Γ(v − Σa − Gᵀξ₁) − sqrt(Γ(2 − Γ)) ξ₂.
func (f *field) kickFromPixels(step int) {
	f.EachChunk(func(chunk int, rows []harmonic.Row, noise []float64) {
		stream := f.key.With(step).With(kickNoise).With(chunk).Stream()
		for _, r := range rows {
			for c := range f.Components {
				t := f.Of(f.t, c, r)
				a, v, residual := f.Of(f.a, c, r)[:len(t)], f.Of(f.v, c, r)[:len(t)], f.Of(f.residual, c, r)[:len(t)]
				gamma, spread, noise := f.gamma[c][r.First:][:len(t)], f.gammaNoise[c][r.First:][:len(t)], noise[:len(t)]
				b := f.Of(f.B, c, r)[:len(t)]
				stream.Fill(noise)
				for i := range t {
					t[i] = 2*a[i] + gamma[i]*(v[i]-a[i]+residual[i]+b[i]) - spread[i]*noise[i]
				}
			}
		}
	})
	f.Apply(f.residual, f.t)
}
