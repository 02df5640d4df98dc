package main

import (
	"encoding/json"
	"fmt"
	"runtime/debug"
	"slices"

	"almanac/gocore/chain"
	"almanac/gocore/store"
)

const largeArray = 1 << 20

type run struct {
	*job
	chains *chain.Run
}

type runArgs struct {
	Model    int64
	Chains   []int
	Threads  int
	Probes   []chain.Probe
	Settings json.RawMessage // for a run in memory; a store has its own
	Tables   []string
	Store    string
	Interval float64 // seconds between checkpoints, or zero
}

// startRun takes each probe's weights as buffers and then, for a run in memory, each chain's tables and its room for kept maps.
func startRun(args runArgs, buffers [][]float64) (any, error) {
	m, err := findModel(args.Model)
	if err != nil {
		return nil, err
	}
	r := &chain.Run{Model: m, Probes: args.Probes, Numbers: args.Chains, Threads: args.Threads}
	for i := range r.Probes {
		r.Probes[i].Weights, buffers = slices.Clone(buffers[0]), buffers[1:]
	}
	var manifest *store.Manifest
	if args.Store != "" {
		if manifest, err = store.ReadManifest(args.Store); err != nil {
			return nil, err
		}
		args.Settings = manifest.Settings
	}
	if err := json.Unmarshal(args.Settings, &r.Settings); err != nil {
		return nil, fmt.Errorf("the run's settings: %w", err)
	}
	if err := r.Settings.Validate(); err != nil {
		return nil, err
	}
	for _, number := range args.Chains {
		if manifest != nil {
			r.Sinks = append(r.Sinks, store.NewChain(args.Store, manifest, number, duration(args.Interval)))
			continue
		}
		memory := &chain.Memory{Tables: map[string][]float64{}}
		for _, name := range args.Tables {
			memory.Tables[name], buffers = buffers[0], buffers[1:]
		}
		memory.Maps, buffers = buffers[0], buffers[1:]
		r.Sinks = append(r.Sinks, memory)
	}
	return keep(&run{startJob(r.Sample), r}), nil
}

type stateArgs struct {
	Index int
	Name  string
}

// registerState adds a command on the last state of a chain that ran in memory.
func registerState(name string, do func(state map[string][]float64, name string, buffers [][]float64) (any, error)) {
	registerMethod(name, func(r *run, args stateArgs, buffers [][]float64) (any, error) {
		if err := r.finished(); err != nil {
			return nil, err
		}
		return do(r.chains.Sinks[args.Index].(*chain.Memory).State, args.Name, buffers)
	})
}

func stateLengths(state map[string][]float64, _ string, _ [][]float64) (any, error) {
	lengths := map[string]int{}
	for name, values := range state {
		lengths[name] = len(values)
	}
	return lengths, nil
}

// takeArray moves one array to the buffer. A large one is freed at once, so that the state is never held twice.
func takeArray(state map[string][]float64, name string, buffers [][]float64) (any, error) {
	if err := sized(buffers, len(state[name])); err != nil {
		return nil, err
	}
	copy(buffers[0], state[name])
	if delete(state, name); len(buffers[0]) > largeArray {
		debug.FreeOSMemory()
	}
	return nil, nil
}

func init() {
	register("run.start", startRun)
	registerState("run.state", stateLengths)
	registerState("run.take", takeArray)
	registerMethod("run.progress", func(r *run, _ none, _ [][]float64) (any, error) { return r.chains.Progress(), nil })
}
