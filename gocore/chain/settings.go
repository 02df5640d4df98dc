package chain

import (
	"fmt"

	"almanac/gocore/hmc"
	"almanac/gocore/schedule"
)

const maxMapSamples = 1000

// Settings is everything that, with the model and the probes, fixes a run's draws.
type Settings struct {
	Method       string
	Coordinates  string
	Seed         uint64
	Draws        int
	Tune         int
	Thin         int
	MapStride    int             `json:"map_stride"`    // draws between updates of the pixel moments
	MapSamples   int             `json:"map_samples"`   // sample maps to keep
	SampleStride int             `json:"sample_stride"` // draws between them
	Chi2Stride   int             `json:"chi2_stride"`   // draws between measures of each map's own χ²; 0 for none
	HansonStride int             `json:"hanson_stride"` // strips between those that get Hanson's statistic; 0 for all
	Tuning       schedule.Tuning // zero in runs that were stored without one
	hmc.Options
}

// Validate reports settings that make no sense.
func (s *Settings) Validate() error {
	if min(s.Draws, s.Thin, s.MapStride, s.SampleStride) < 1 || min(s.Tune, s.MapSamples, s.Chi2Stride, s.HansonStride) < 0 || s.MapSamples > maxMapSamples {
		return fmt.Errorf("chain: counts and strides must be positive, with at most %d sample maps, but got %+v", maxMapSamples, *s)
	}
	switch s.Method {
	case "overrelax":
		return nil
	case "hmc":
		if s.Stages[0]+s.Stages[1]+s.Stages[2] != s.Tune {
			return fmt.Errorf("chain: the stages %v must add up to tune, %d", s.Stages, s.Tune)
		}
		return s.Options.Validate()
	}
	return fmt.Errorf(`method is %q; choose "overrelax" or "hmc"`, s.Method)
}

// Steps is the length of a whole chain.
func (s *Settings) Steps() int { return s.Tune + s.Draws*s.Thin }
