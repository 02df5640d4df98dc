package chain

import (
	"runtime"
	"testing"

	"almanac/gocore/hmc"
	"almanac/gocore/internal/testsky"
	"almanac/gocore/model"
	"almanac/gocore/schedule"
	"almanac/gocore/subcycle"
)

func liveBytes() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

func outlineOf(spec *model.Spec) *model.Outline {
	n := len(spec.Groups[0])
	o := &model.Outline{Lmax: spec.Lmax, ShownLmax: spec.Lmax, Spectra: n * (n + 1) / 2, Fields: spec.Fields}
	for _, m := range spec.Maps {
		templates := len(m.Templates) / len(m.Data)
		o.Maps = append(o.Maps, model.MapOutline{Field: m.Field, Nside: m.Nside, Images: templates, Templates: templates, WeightMaps: 1})
	}
	return o
}

// A vector more or less in a sampler would change a chain's size by about 4%, but the tables are only estimated.
func TestTheReportedBytesAreThoseOfTheHeap(t *testing.T) {
	if testing.Short() {
		t.Skip("the race detector makes it slow, and it has one thread")
	}
	small := schedule.Tuning{Fractions: []float64{0.5, 0.5, 0.5}, Cuts: []subcycle.Cut{{Lmax: 121, Steps: 1}}}
	for name, s := range map[string]Settings{
		"plain":             {Method: "overrelax", HansonStride: 4, StdDraws: []int{0, 1}},
		"no deviations":     {Method: "overrelax", HansonStride: 4},
		"a small footprint": {Method: "overrelax", KeptDraws: []int{0}, StdDraws: []int{0, 1}, Tuning: small},
		"HMC":               {Method: "hmc", Coordinates: "cholesky", Options: hmc.Options{TargetAccept: 0.7, Leapfrogs: [2]int{1, 2}}},
	} {
		spec := testsky.Spec(128, 256, 0, 0, 2)
		spec.Edges = []int{2, 62, 122, 182, 257}
		s.Thin = 1
		outline, empty := outlineOf(spec), liveBytes()
		need := Bytes(outline, &s)
		m := testsky.Build(t, spec)
		if err := s.Tuning.Prepare(t.Context(), m.NewWorkspace(1)); err != nil {
			t.Fatal(err)
		}
		var chains [2]*chain
		var after [2]float64
		var saved [2][]float64
		for i := range chains {
			c, err := openChain(t.Context(), m.NewWorkspace(1), &s, nil, i, &endless{&Memory{}})
			for step := 0; step < 2 && err == nil; step++ {
				err = c.advance(t.Context())
			}
			if err != nil {
				t.Fatal(err)
			}
			chains[i], saved[i] = c, c.hanson.statistic()
			after[i] = liveBytes()
		}
		each := after[1] - after[0]
		shared := after[0] - empty - each
		t.Log(name, need.Each/each, (need.Shared+outline.Bytes())/shared, each)
		if ratio := need.Each / each; !(ratio > 0.97 && ratio < 1.15) {
			t.Errorf("%s: a chain is reported at %.2f times its size", name, ratio)
		}
		if ratio := (need.Shared + outline.Bytes()) / shared; !(ratio > 0.9 && ratio < 1.5) {
			t.Errorf("%s: what they share is reported at %.2f times its size", name, ratio)
		}
		runtime.KeepAlive([]any{spec, chains, saved})
	}
}
