package main

import (
	"context"
	"runtime/debug"
	"runtime/metrics"
	"time"

	"almanac/gocore/fault"
)

// job is long work in a goroutine. Python polls it, so that Ctrl-C is seen; Go never calls back.
type job struct {
	cancel context.CancelFunc
	done   chan struct{}
	err    error
}

const largeScratch = 50 << 20

// allocated is the bytes of all allocations so far.
func allocated() uint64 {
	sample := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}}
	metrics.Read(sample)
	return sample[0].Value.Uint64()
}

func startJob(work func(ctx context.Context) error) *job {
	ctx, cancel := context.WithCancel(context.Background())
	j := &job{cancel: cancel, done: make(chan struct{})}
	go func() {
		defer close(j.done)
		before := allocated()
		if j.err = fault.Guard(func() error { return work(ctx) }); allocated()-before > largeScratch {
			debug.FreeOSMemory() // it makes room for what Python allocates next
		}
	}()
	return j
}

func (j *job) asJob() *job { return j }

func (j *job) halt() {
	j.cancel()
	<-j.done
}

// finished waits for the job, and returns its error.
func (j *job) finished() error {
	<-j.done
	return j.err
}

// making is a job whose result is an object, or nil.
type making struct {
	*job
	made any
}

// startMaking returns the job's handle.
func startMaking[T any](work func(ctx context.Context) (*T, error)) int64 {
	m := new(making)
	m.job = startJob(func(ctx context.Context) error {
		made, err := work(ctx)
		if made != nil {
			m.made = made
		}
		return err
	})
	return keep(m)
}

// takeMade closes the job's handle, and returns one for what it made.
func takeMade(args handle, _ [][]float64) (any, error) {
	m, err := find[*making](args.Handle)
	if err != nil {
		return nil, err
	}
	objects.Delete(args.Handle)
	if err := m.finished(); err != nil || m.made == nil {
		return nil, err
	}
	return keep(m.made), nil
}

type hasJob interface{ asJob() *job }

func init() {
	register("job.take", takeMade)
	registerMethod("job.wait", func(object hasJob, args struct{ Seconds float64 }, _ [][]float64) (any, error) {
		select {
		case <-object.asJob().done:
			return true, object.asJob().err
		case <-time.After(duration(args.Seconds)):
			return false, nil
		}
	})
	registerMethod("job.stop", func(object hasJob, _ none, _ [][]float64) (any, error) {
		object.asJob().cancel()
		return nil, nil
	})
}

func duration(seconds float64) time.Duration {
	return time.Duration(min(seconds, 1e9) * float64(time.Second))
}
