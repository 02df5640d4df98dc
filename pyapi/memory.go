package main

import (
	"almanac/gocore/chain"
	"almanac/gocore/model"
	"almanac/gocore/quadratic"
)

type memoryArgs struct {
	Outline  model.Outline
	Settings chain.Settings
	Estimate quadratic.Sizes
}

func init() {
	register("memory.report", func(args memoryArgs, _ [][]float64) (any, error) {
		return map[string]any{
			"model":    args.Outline.Bytes(),
			"run":      chain.Bytes(&args.Outline, &args.Settings),
			"estimate": quadratic.Bytes(&args.Outline, args.Estimate),
		}, nil
	})
}
