package chain

import (
	"almanac/gocore/hmc"
	"almanac/gocore/model"
	"almanac/gocore/posterior"
)

// smallestBytes is what even the smallest chain takes.
const smallestBytes = 1e6

// Bytes is what a run allocates besides its model: once, and for each chain.
func Bytes(o *model.Outline, s *Settings) model.Bytes {
	sampler := s.Tuning.Bytes(o)
	if s.Method == "hmc" {
		sampler = model.Bytes{Each: (hmc.Vectors+posterior.Vectors)*o.VectorBytes() + o.SpectraBytes()}
	}
	hanson := (hansonSums + 1) * o.VectorBytes() / float64(max(s.HansonStride, 1)) // with the statistic, at a checkpoint
	maps := o.ShownBytes()                                                         // their sum
	if len(s.KeptDraws) > 0 {
		maps += o.ShownBytes() / 2
	}
	if len(s.StdDraws) > 0 {
		maps += o.ShownBytes()
		for _, f := range o.Fields {
			maps += 4 * float64(12*f.Nside*f.Nside*outputMaps(f))
		}
	}
	return sampler.Plus(model.Bytes{Each: o.WorkspaceBytes() + hanson + maps + smallestBytes})
}
