package hmc

import (
	"fmt"
	"math"

	"almanac/gocore/internal/random"
	"almanac/gocore/state"
)

// Options are the paper's free choices.
type Options struct {
	Stages       [3]int  `json:"hmc_stages"` // lengths of burn-in, step-size tuning and scale tuning
	TargetAccept float64 `json:"target_accept"`
	Leapfrogs    [2]int  `json:"leapfrog_steps"` // the upper end is excluded
}

// Validate reports options that make no sense.
func (o Options) Validate() error {
	if min(o.Stages[0], o.Stages[1], o.Stages[2]) < 0 || !(0 < o.TargetAccept && o.TargetAccept < 1) ||
		o.Leapfrogs[0] < 1 || o.Leapfrogs[1] <= o.Leapfrogs[0] {
		return fmt.Errorf("hmc: need stages ≥ 0, a target between 0 and 1 and a range of lengths from 1, but got %+v", o)
	}
	return nil
}

// The stages, in order.
const (
	burnIn = iota
	stepSizes
	scaleTuning
	sampling
)

var stageNames = [...]string{"burn-in", "step sizes", "scale", "sampling"}

// The Hessian counts as this many accepted draws, so that a chain that barely moved still gets sane step sizes.
const hessianWeight = 5

// Sampler runs a Kernel through the stages. Unlike the paper it adapts the scale in the first two as well:
// in many dimensions the Hessian's step sizes alone are never accepted.
type Sampler struct {
	*Kernel
	options               Options
	key                   random.Key
	sizes, mean, sumSq    []float64
	logScale, logScaleSum float64
	acceptedDraws         int // in the stage that sets the step sizes
}

// Vectors counts those of a Sampler: the position and the gradient, accepted and on trial, the momentum, the step
// sizes, and the two sums that they come from.
const Vectors = 8

// NewSampler returns a sampler whose Y the caller must set or restore, before calling Settle.
func NewSampler(target Target, dimension int, options Options, key random.Key) *Sampler {
	vector := func() []float64 { return make([]float64, dimension) }
	s := &Sampler{Kernel: NewKernel(target, dimension), options: options, key: key, sizes: vector(), mean: vector(), sumSq: vector()}
	s.logScale = -math.Log(float64(dimension)) / 4
	return s
}

// AddTo lists what, with the step count, fixes every later step.
func (s *Sampler) AddTo(st state.State) {
	st.Add("hmc_point", state.Vector(s.Y))
	st.Add("hmc_sizes", state.Vector(s.sizes))
	st.Add("hmc_mean", state.Vector(s.mean))
	st.Add("hmc_sum_sq", state.Vector(s.sumSq))
	st.Add("hmc_tuning", state.Number(&s.logScale), state.Number(&s.logScaleSum), state.Number(&s.acceptedDraws))
}

func (s *Sampler) locate(step int) (stage, within int) {
	for stage < sampling && step >= s.options.Stages[stage] {
		stage, step = stage+1, step-s.options.Stages[stage]
	}
	return stage, step
}

// Stage names the stage of a step.
func (s *Sampler) Stage(step int) string {
	stage, _ := s.locate(step)
	return stageNames[stage]
}

// Step takes step number step, counted from the start of burn-in.
func (s *Sampler) Step(step int) Stats {
	stage, within := s.locate(step)
	key := s.key.With(step)
	if step == 0 || (stage == stepSizes && within == 0) {
		s.target.Curvature(s.sizes, s.Y, key.With(0))
		for i, curvature := range s.sizes {
			s.sizes[i] = 1 / math.Sqrt(curvature)
		}
	}
	stream, lengths := key.Stream(), s.options.Leapfrogs
	leapfrogs := lengths[0] + int(stream.Uniform()*float64(lengths[1]-lengths[0]))
	stats := s.Kernel.Step(s.sizes, math.Exp(s.logScale), leapfrogs, &stream)
	if stage < sampling {
		s.adaptScale(stage, within, stats.Acceptance)
	}
	if stage == stepSizes {
		s.adaptSizes(within+1, stats.Accepted)
	}
	return stats
}

// adaptScale is a Robbins-Monro search for the target acceptance, averaged over the last stage's second half.
func (s *Sampler) adaptScale(stage, within int, acceptance float64) {
	s.logScale += (acceptance - s.options.TargetAccept) * max(math.Pow(float64(within+1), -0.5), 0.03)
	if length := s.options.Stages[stage]; stage == scaleTuning && within >= length/2 {
		s.logScaleSum += s.logScale
		if within == length-1 {
			s.logScale = s.logScaleSum / float64(length-length/2)
		}
	}
}

// adaptSizes takes in the stage's n-th draw, and at the last sets the step sizes to the draws' deviations.
func (s *Sampler) adaptSizes(n int, accepted bool) {
	if accepted {
		s.acceptedDraws++
	}
	for i, y := range s.Y {
		offset := y - s.mean[i]
		s.mean[i] += offset / float64(n)
		s.sumSq[i] += offset * (y - s.mean[i])
	}
	if n == s.options.Stages[stepSizes] {
		share := float64(s.acceptedDraws) / float64(s.acceptedDraws+hessianWeight)
		for i, size := range s.sizes {
			s.sizes[i] = math.Sqrt(share*s.sumSq[i]/float64(n) + (1-share)*size*size)
		}
	}
}
