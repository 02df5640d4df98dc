package main

import (
	"encoding/json"
	"fmt"
	"slices"

	"almanac/gocore/chain"
	"almanac/gocore/store"
)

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

// startRun takes each probe's weights as buffers and then, for a run in memory, each chain's tables.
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
		r.Sinks = append(r.Sinks, memory)
	}
	return keep(&run{startJob(r.Sample), r}), nil
}

type summaryArgs struct {
	Index int
	Name  string
}

// takeSummary returns a summary's length or, given a buffer, moves it there.
func takeSummary(r *run, args summaryArgs, buffers [][]float64) (any, error) {
	if err := r.finished(); err != nil {
		return nil, err
	}
	summaries := r.chains.Sinks[args.Index].(*chain.Memory).Summaries
	length := len(summaries[args.Name])
	if len(buffers) > 0 {
		copy(buffers[0], summaries[args.Name])
		delete(summaries, args.Name)
	}
	return length, nil
}

func init() {
	register("run.start", startRun)
	registerMethod("run.summary", takeSummary)
	registerMethod("run.progress", func(r *run, _ none, _ [][]float64) (any, error) { return r.chains.Progress(), nil })
}
