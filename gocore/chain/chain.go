package chain

import (
	"context"
	"slices"
	"time"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/fault"
	"almanac/gocore/harmonic"
	"almanac/gocore/internal/random"
	"almanac/gocore/model"
	"almanac/gocore/state"
)

// counters are saved in this order.
type counters struct {
	steps, draws int
	evaluations  float64 // of H, after tuning
	seconds      float64 // after tuning
	tuneSeconds  float64
}

// chain is one sampler with its records.
type chain struct {
	sampler
	work     *model.Workspace
	settings *Settings
	sink     Sink
	counters counters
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
	spectra := []int{work.Space.FreeValues / work.Space.Bands, len(work.Space.Ties)}
	free := func() []float64 { return make([]float64, spectra[0]*spectra[1]) }
	c := &chain{
		score:   work.Space.NewSpectra(),
		sampler: inner, work: work, settings: s, sink: sink, maps: newMapSums(work, s, probes), scatter: work.Space.NewScatter(),
		hanson: newHanson(work, dimension, max(s.HansonStride, 1)), units: slices.Clone(work.Units),
		rows: map[string][]float64{
			"cl": free(), "realised": free(), "score": free(),
			"stats": make([]float64, stats), "probes": make([]float64, len(probes)),
		},
	}
	shapes := map[string][]int{"cl": spectra, "realised": spectra, "score": spectra, "stats": {stats}, "probes": {len(probes)}}
	fields := c.state()
	arrays := fields.Arrays()
	restored, err := sink.Open(shapes, []int{work.FieldComponents(), c.maps.kept.Modes}, arrays)
	if err != nil {
		return nil, err
	}
	defer func() { c.lastTime = time.Now() }()
	if !restored {
		return c, c.Start(ctx, key.With(1))
	}
	fields.Restore(arrays)
	for i, unit := range c.units {
		if ratio := unit / work.Units[i]; !(ratio > 1-1e-6 && ratio < 1+1e-6) {
			return nil, fault.Storef("chain %d was saved for a model with other noise or beams; restore the store's own inputs", number)
		}
	}
	return c, c.Resume(c.counters.steps)
}

// DrawEta gives η ~ N(0, H) to a chain that was stored without one. Its random stream is one that no step uses.
func DrawEta(dst []float64, w *model.Workspace, seed uint64, number int) {
	w.DrawDataNoise(dst, random.Key(seed).With(number).With(2))
}

func (c *chain) state() state.State {
	s, n := state.State{}, &c.counters
	s.Add("counters", state.Number(&n.steps), state.Number(&n.draws), state.Number(&n.evaluations),
		state.Number(&n.seconds), state.Number(&n.tuneSeconds))
	s.Add("units", state.Vector(c.units))
	c.hanson.addTo(s)
	c.maps.addTo(s)
	c.AddTo(s)
	return s
}

func (c *chain) checkpoint() error {
	arrays := c.state().Arrays()
	arrays["hanson"] = c.hanson.statistic()
	return c.sink.Checkpoint(arrays, c.work.Team())
}

// advance takes one step, and records it if it is a draw.
func (c *chain) advance(ctx context.Context) error {
	step, before := c.counters.steps, c.work.Applications
	if err := c.Step(ctx, step); err != nil {
		return err
	}
	c.counters.steps++
	clock := &c.counters.tuneSeconds
	if sampled := step + 1 - c.settings.Tune; sampled > 0 {
		clock = &c.counters.seconds
		c.counters.evaluations += c.work.Applications - before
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
	*clock += now.Sub(c.lastTime).Seconds()
	c.lastTime = now
	return nil
}

// fillBandRows makes one entry of tied bands.
func (c *chain) fillBandRows(spectra, power []float64) {
	space, cl, realised, scores := c.work.Space, c.rows["cl"], c.rows["realised"], c.rows["score"]
	c.work.Team().Run(len(cl)/len(space.Ties), func(_, spectrum int) {
		for band, tie := range space.Ties {
			i, first := spectrum*len(space.Ties)+band, spectrum*space.Bands+tie.From
			units := c.work.Units[first:][:tie.Len()]
			cl[i], scores[i] = spectra[first]*units[0], floats.Sum(c.score[first:][:len(units)])
			realised[i] = floats.Dot(power[first:][:len(units)], units) / harmonic.ModesOf(space.Free[tie.From:tie.To])
		}
	})
}

func (c *chain) record() error {
	a, spectra, power := c.Draw()
	score(c.work, c.score, c.scatter, a, c.Residual(), spectra)
	c.fillBandRows(spectra, power)
	c.stats(c.rows["stats"][:0])
	c.maps.add(c.counters.draws, a, c.Residual(), c.rows["probes"])
	if _, keep := slices.BinarySearch(c.settings.KeptDraws, c.counters.draws); keep {
		if err := c.sink.Keep(c.maps.inSingles(a)); err != nil {
			return err
		}
	}
	c.counters.draws++
	return c.sink.Append(c.rows)
}
