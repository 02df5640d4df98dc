package main

import (
	"fmt"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"
)

var (
	objects    sync.Map // handle → object
	lastHandle atomic.Int64
	// An idle Go runtime collects only every two minutes, so a burst of releases ends with a collection.
	collector = time.AfterFunc(time.Hour, debug.FreeOSMemory)
)

// handle names, in a command's arguments, the object that it acts on.
type handle struct{ Handle int64 }

func keep(object any) int64 {
	number := lastHandle.Add(1)
	objects.Store(number, object)
	return number
}

func find[T any](number int64) (T, error) {
	object, _ := objects.Load(number)
	typed, ok := object.(T)
	if !ok {
		return typed, fmt.Errorf("handle %d is closed, or is not a %T", number, typed)
	}
	return typed, nil
}

// registerMethod adds a command that acts on the object of type T named by the "handle" argument.
func registerMethod[T, A any](name string, method func(object T, args A, buffers [][]float64) (any, error)) {
	register(name, func(both withHandle[A], buffers [][]float64) (any, error) {
		object, err := find[T](both.Handle)
		if err != nil {
			return nil, err
		}
		return method(object, both.Args, buffers)
	})
}

type withHandle[A any] struct {
	handle
	Args A
}

// none is the arguments of a method that takes none.
type none struct{}

func init() {
	register("release", func(args handle, _ [][]float64) (any, error) {
		object, _ := objects.LoadAndDelete(args.Handle)
		if working, ok := object.(interface{ halt() }); ok {
			working.halt() // it may be using buffers that Python is about to free
		}
		collector.Reset(20 * time.Millisecond)
		return nil, nil
	})
}
