package chain

import (
	"context"
	"maps"
	"slices"
	"time"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/fault"
	"almanac/gocore/harmonic"
	"almanac/gocore/internal/random"
	"almanac/gocore/model"
)

// Places in a chain's counters.
const (
	stepsTaken = iota
	drawsTaken
	evaluations // of H, after tuning
	seconds     // after tuning
	tuneSeconds
	counterLen
)

// chain is one sampler with its records.
type chain struct {
	sampler
	work     *model.Workspace
	settings *Settings
	sink     Sink
	counters []float64 // not an array: a sink that kept it would keep the whole chain
	maps     *mapSums
	hanson   hanson
	scatter  *harmonic.Scatter
	rows     map[string][]float64
	score    []float64 // of every cell
	units    []float64 // those in which the state was saved
	lastTime time.Time
}

// openChain restores the chain from its sink, or else starts it.
func openChain(ctx context.Context, work *model.Workspace, s *Settings, probes []Probe, number int, sink Sink) (*chain, error) {
	key := random.Key(s.Seed).With(number)
	inner, dimension, stats, err := newSampler(work, s, key.With(0))
	if err != nil {
		return nil, err
	}
	spectra := []int{work.FreeValues / work.Bands, len(work.Ties)}
	free := func() []float64 { return make([]float64, spectra[0]*spectra[1]) }
	c := &chain{
		counters: make([]float64, counterLen), score: work.NewSpectra(),
		sampler: inner, work: work, settings: s, sink: sink, maps: newMapSums(work, s, probes), scatter: work.NewScatter(),
		hanson: newHanson(work, dimension, max(s.HansonStride, 1)), units: slices.Clone(work.Units),
		rows: map[string][]float64{
			"cl": free(), "realised": free(), "score": free(),
			"stats": make([]float64, stats), "probes": make([]float64, len(probes)),
		},
	}
	shapes := map[string][]int{"cl": spectra, "realised": spectra, "score": spectra, "stats": {stats}, "probes": {len(probes)}}
	restored, err := sink.Open(shapes, c.state())
	if err != nil {
		return nil, err
	}
	defer func() { c.lastTime = time.Now() }()
	if !restored {
		return c, c.Start(ctx, key.With(1))
	}
	for i, unit := range c.units {
		if ratio := unit / work.Units[i]; !(ratio > 1-1e-6 && ratio < 1+1e-6) {
			return nil, fault.Storef("chain %d was saved for a model with other noise or beams; restore the store's own inputs", number)
		}
	}
	return c, c.Resume(c.steps())
}

func (c *chain) steps() int { return int(c.counters[stepsTaken]) }

func (c *chain) state() map[string][]float64 {
	state := map[string][]float64{
		"counters": c.counters, "units": c.units, "hanson_count": c.hanson.count, "hanson_sums": c.hanson.sums,
	}
	maps.Copy(state, c.State())
	maps.Copy(state, c.maps.arrays())
	return state
}

func (c *chain) checkpoint() error {
	state := c.state()
	state["hanson"] = c.hanson.statistic()
	return c.sink.Checkpoint(state)
}

// advance takes one step, and records it if it is a draw.
func (c *chain) advance(ctx context.Context) error {
	step, before := c.steps(), c.work.Applications
	if err := c.Step(ctx, step); err != nil {
		return err
	}
	c.counters[stepsTaken]++
	clock := tuneSeconds
	if sampled := step + 1 - c.settings.Tune; sampled > 0 {
		clock = seconds
		c.counters[evaluations] += c.work.Applications - before
		if y, gradient := c.Gradient(step, max(c.settings.HansonStride, 1)); y != nil {
			c.hanson.add(c.work, y, gradient)
		}
		if sampled%c.settings.Thin == 0 {
			if err := c.record(); err != nil {
				return err
			}
		}
	}
	now := time.Now()
	c.counters[clock] += now.Sub(c.lastTime).Seconds()
	c.lastTime = now
	return nil
}

func (c *chain) record() error {
	a, spectra, power := c.Draw()
	residual, noisy := c.Residual()
	score(c.work, c.score, c.scatter, a, residual, spectra, noisy)
	for i := range c.rows["cl"] { // tied bands make one entry
		tie := c.work.Ties[i%len(c.work.Ties)]
		first := i/len(c.work.Ties)*c.work.Bands + tie.From
		units := c.work.Units[first:][:tie.Len()]
		c.rows["cl"][i], c.rows["score"][i] = spectra[first]*units[0], floats.Sum(c.score[first:][:len(units)])
		c.rows["realised"][i] = floats.Dot(power[first:][:len(units)], units) / harmonic.ModesOf(c.work.Free[tie.From:tie.To])
	}
	c.stats(c.rows["stats"][:0])
	c.maps.add(int(c.counters[drawsTaken]), a, c.rows["probes"])
	c.counters[drawsTaken]++
	return c.sink.Append(c.rows)
}
