package parallel

import (
	"errors"
	"slices"
	"sync"
	"testing"

	"almanac/gocore/fault"
)

func TestEveryTaskRunsOnce(t *testing.T) {
	runs := make([]int, 1000)
	NewTeam(3).Run(len(runs), func(_, i int) { runs[i]++ })
	if slices.Min(runs) != 1 || slices.Max(runs) != 1 {
		t.Errorf("tasks ran between %d and %d times", slices.Min(runs), slices.Max(runs))
	}
}

func TestPanicInAHelperReachesTheCaller(t *testing.T) {
	var both sync.WaitGroup
	both.Add(2)
	err := fault.Guard(func() error {
		NewTeam(2).Run(2, func(worker, _ int) {
			both.Done()
			both.Wait()
			if worker == 1 {
				panic("in the helper")
			}
		})
		return nil
	})
	if !errors.Is(err, fault.ErrInternal) {
		t.Errorf("got %v, want an internal error", err)
	}
}
