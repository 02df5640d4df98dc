package main

import (
	"encoding/json"
	"errors"
	"fmt"

	"almanac/gocore/fault"
)

var commands = map[string]func(arguments []byte, buffers [][]float64) (any, error){}

// register adds a command whose JSON arguments decode into A.
func register[A any](name string, command func(args A, buffers [][]float64) (any, error)) {
	commands[name] = func(arguments []byte, buffers [][]float64) (any, error) {
		var args A
		if err := json.Unmarshal(arguments, &args); err != nil {
			return nil, fmt.Errorf("arguments of %s: %w", name, err)
		}
		return command(args, buffers)
	}
}

func dispatch(name string, arguments []byte, buffers [][]float64) (reply []byte) {
	err := fault.Guard(func() error {
		command, known := commands[name]
		if !known {
			return fmt.Errorf("%w: no command %q; reinstall the package", fault.ErrInternal, name)
		}
		value, err := command(arguments, buffers)
		if err == nil {
			reply, err = json.Marshal(map[string]any{"value": value})
		}
		return err
	})
	if err != nil {
		reply, _ = json.Marshal(map[string]string{"error": err.Error(), "kind": kindOf(err)}) // strings always encode
	}
	return reply
}

func kindOf(err error) string {
	switch {
	case errors.Is(err, fault.ErrInternal):
		return "internal"
	case errors.As(err, new(fault.StoreError)):
		return "store"
	}
	return "input"
}
