// Package parallel shares numbered tasks out over a fixed number of goroutines.
package parallel

import (
	"sync"
	"sync/atomic"

	"almanac/gocore/fault"
)

// Team runs one job at a time. Which worker takes which task varies, so results must not depend on it.
type Team struct {
	helpers []func()
	task    func(worker, index int)
	count   int
	next    atomic.Int64
	done    sync.WaitGroup
	faults  []error
}

// NewTeam returns a team of size workers, of which the caller of Run is the first.
func NewTeam(size int) *Team {
	t := &Team{faults: make([]error, max(size, 1))}
	for worker := range t.faults {
		work := func() error {
			for i := int(t.next.Add(1)) - 1; i < t.count; i = int(t.next.Add(1)) - 1 {
				t.task(worker, i)
			}
			return nil
		}
		t.helpers = append(t.helpers, func() {
			t.faults[worker] = fault.Guard(work)
			t.done.Done()
		})
	}
	return t
}

// Size is the number of workers.
func (t *Team) Size() int { return len(t.helpers) }

// Run calls task for each index below count. A panic in any worker is raised again in the caller.
func (t *Team) Run(count int, task func(worker, index int)) {
	if timed := timing.Load(); timed != nil && t.Size() > 1 {
		timed.run(count, task)
		return
	}
	workers := max(min(t.Size(), count), 1)
	t.task, t.count = task, count
	t.next.Store(0)
	t.done.Add(workers)
	for _, helper := range t.helpers[1:workers] {
		go helper()
	}
	t.helpers[0]()
	t.done.Wait()
	t.task = nil
	for _, err := range t.faults[:workers] {
		if err != nil {
			panic(err)
		}
	}
}
