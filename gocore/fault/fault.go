// Package fault keeps bad input, bad files and the core's own bugs apart, and turns panics into errors.
package fault

import (
	"errors"
	"fmt"
	"runtime/debug"
)

// ErrInternal marks a bug in the core.
var ErrInternal = errors.New("internal error in Almanac, please report it")

// StoreError is a fault in a run's files.
type StoreError struct{ error }

func (e StoreError) Unwrap() error { return e.error }

// Storef formats a StoreError.
func Storef(format string, args ...any) error { return StoreError{fmt.Errorf(format, args...)} }

// Guard runs f and reports a panic as ErrInternal. Every goroutine needs its own.
func Guard(f func() error) (err error) {
	defer func() {
		if r := recover(); r != nil {
			err = fmt.Errorf("%w: %v\n%s", ErrInternal, r, debug.Stack())
		}
	}()
	return f()
}
