package parallel

import (
	"sync/atomic"
	"time"
)

// Timing has the seconds that each task of each job took, from which their time on more cores can be worked out.
type Timing struct{ Jobs [][]float64 }

var timing atomic.Pointer[Timing]

// Time makes every team run its tasks in turn on the caller's goroutine, and adds them to t. nil ends that.
// It returns the timing that it replaces.
// It serves benchmarks, in which one team works at a time.
func Time(t *Timing) *Timing { return timing.Swap(t) }

func (t *Timing) run(count int, task func(worker, index int)) {
	seconds, last := make([]float64, count), time.Now()
	for i := range count {
		task(0, i)
		now := time.Now()
		seconds[i], last = now.Sub(last).Seconds(), now
	}
	t.Jobs = append(t.Jobs, seconds)
}
