package chain

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"almanac/gocore/fault"
	"almanac/gocore/model"
)

// With more chains than threads, they take turns of this length.
const turn = 25 * time.Millisecond

// Progress says where a chain has got to.
type Progress struct {
	Stage      string   `json:"stage"`
	Step       int      `json:"step"`
	Steps      int      `json:"steps"`
	Acceptance *float64 `json:"acceptance"` // HMC only, over the present stage
	FMI        *float64 `json:"fmi"`
}

// Run is a set of chains of one model.
type Run struct {
	Model    *model.Model
	Settings *Settings
	Probes   []Probe
	Numbers  []int  // of the chains; each names a random stream
	Sinks    []Sink // one for each chain
	Threads  int

	mutex    sync.Mutex
	progress []Progress
}

// Progress may be called while the run goes on.
func (r *Run) Progress() []Progress {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	return slices.Clone(r.progress)
}

func (r *Run) report(index int, p Progress) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	for len(r.progress) < len(r.Numbers) {
		r.progress = append(r.progress, Progress{Stage: "set-up", Steps: p.Steps})
	}
	r.progress[index] = p
}

// Sample runs the chains to their end, or until ctx is cancelled or one fails. Each that has not failed
// ends with a checkpoint. It closes the sinks.
func (r *Run) Sample(ctx context.Context) error {
	ctx, stopAll := context.WithCancel(ctx)
	defer stopAll()
	prepared := sync.OnceValue(func() error { return r.Settings.Tuning.Prepare(ctx, r.Model.NewWorkspace(r.Threads)) })
	threadsEach := max(r.Threads/len(r.Numbers), 1)
	seats, failures := make(chan struct{}, max(r.Threads/threadsEach, 1)), make([]error, len(r.Numbers))
	var running sync.WaitGroup
	for i, sink := range r.Sinks {
		running.Go(func() {
			failures[i] = fault.Guard(func() (err error) {
				defer func() { err = errors.Join(err, sink.Close()) }()
				if err = prepared(); err == nil {
					err = r.sampleOne(ctx, i, threadsEach, seats)
				}
				if errors.Is(err, context.Canceled) {
					return nil // stopped in set-up, with nothing to keep
				}
				return err
			})
			if failures[i] != nil {
				stopAll()
			}
		})
	}
	running.Wait()
	if first := slices.IndexFunc(failures, func(err error) bool { return err != nil }); first >= 0 {
		return failures[first]
	}
	return nil
}

func (r *Run) sampleOne(ctx context.Context, index, threads int, seats chan struct{}) error {
	seated := func(work func() error) error {
		seats <- struct{}{}
		defer func() { <-seats }()
		return work()
	}
	var c *chain
	err := seated(func() (err error) {
		c, err = openChain(ctx, r.Model.NewWorkspace(threads), r.Settings, r.Probes, r.Numbers[index], r.Sinks[index])
		return err
	})
	total := r.Settings.Steps()
	unfinished := func() bool { return c.counters.steps < total && ctx.Err() == nil }
	for err == nil && unfinished() {
		err = seated(func() (err error) {
			for start := time.Now(); err == nil && unfinished() && c.lastTime.Sub(start) < turn; {
				if err = c.advance(ctx); err == nil && c.sink.Due(c.lastTime) {
					err = c.checkpoint()
				}
			}
			if errors.Is(err, context.Canceled) {
				return nil // the step was given up, and the state is still the last one's
			}
			return err
		})
		progress := Progress{Step: c.counters.steps, Steps: total}
		c.describe(c.counters.steps, &progress)
		r.report(index, progress)
	}
	if err != nil {
		return err
	}
	if c.counters.steps >= total {
		r.report(index, Progress{Stage: "done", Step: total, Steps: total})
	}
	return c.checkpoint()
}
