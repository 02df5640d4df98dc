package chain

import (
	"fmt"
	"slices"

	"almanac/gocore/hmc"
	"almanac/gocore/schedule"
)

// Settings is everything that, with the model and the probes, fixes a run's draws.
type Settings struct {
	Method       string
	Coordinates  string
	Seed         uint64
	Draws        int
	Tune         int
	Thin         int
	KeptDraws    []int           `json:"kept_draws"`    // whose maps are kept; they rise
	StdDraws     []int           `json:"std_draws"`     // that update the pixel moments; they rise
	Chi2Stride   int             `json:"chi2_stride"`   // draws between measures of each map's own χ²; 0 for none
	HansonStride int             `json:"hanson_stride"` // strips between those that get Hanson's statistic; 0 for all
	Tuning       schedule.Tuning // zero in runs that were stored without one
	hmc.Options
}

// Validate reports settings that make no sense.
func (s *Settings) Validate() error {
	if min(s.Draws, s.Thin) < 1 || min(s.Tune, s.Chi2Stride, s.HansonStride) < 0 {
		return fmt.Errorf("chain: counts and strides must be positive, but got %+v", *s)
	}
	if !slices.IsSorted(s.KeptDraws) || !slices.IsSorted(s.StdDraws) {
		return fmt.Errorf("chain: the draws that make maps must rise, but got %v and %v", s.KeptDraws, s.StdDraws)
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
