package main

import (
	"fmt"
	"math"
	"sync"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/parallel"
	"almanac/gocore/sht"
)

// transform is a plan with its own scratch, and weights if it was given any.
type transform struct {
	sync.Mutex
	plan    *sht.Plan
	weights *sht.Weights
	work    *sht.Workspace
}

// sized checks the number and lengths of buffers.
func sized(buffers [][]float64, lengths ...int) error {
	if len(buffers) != len(lengths) {
		return fmt.Errorf("got %d arrays, want %d", len(buffers), len(lengths))
	}
	for i, n := range lengths {
		if len(buffers[i]) != n {
			return fmt.Errorf("array %d has %d values, want %d", i, len(buffers[i]), n)
		}
	}
	return nil
}

func (t *transform) almSize() int { return t.plan.Maps() * sht.AlmSize(t.plan.Lmax) }
func (t *transform) mapSize() int { return t.plan.Pixels() }

func (t *transform) alm(values []float64) *sht.Alm {
	return &sht.Alm{Lmax: t.plan.Lmax, Values: values}
}

// registerTransform adds a command whose buffers are the output, then the input.
func registerTransform(name string, outSize, inSize func(*transform) int, run func(t *transform, out, in []float64)) {
	registerMethod(name, func(t *transform, _ none, buffers [][]float64) (any, error) {
		if err := sized(buffers, outSize(t), inSize(t)); err != nil {
			return nil, err
		}
		t.Lock()
		defer t.Unlock()
		run(t, buffers[0], buffers[1])
		return nil, nil
	})
}

type sumsArgs struct {
	sht.Field
	Colatitudes []float64
	Threads     int
}

// adjointOfSums takes the output, and then the sums of each map.
func adjointOfSums(args sumsArgs, buffers [][]float64) (any, error) {
	if err := sized(buffers[:1], args.Maps()*sht.AlmSize(args.Lmax)); err != nil {
		return nil, err
	}
	var maps []sht.RingSums
	for _, values := range buffers[1:] {
		maps = append(maps, sht.RingSums{Colatitudes: args.Colatitudes, Values: values})
	}
	return nil, sht.AdjointOfSums(parallel.NewTeam(args.Threads), args.Field, &sht.Alm{Lmax: args.Lmax, Values: buffers[0]}, maps)
}

// ringTransform is a synthesis on given rings, with its own scratch.
type ringTransform struct {
	sync.Mutex
	field sht.Field
	rings *sht.Rings
	work  *sht.Workspace
}

func newRingTransform(args sumsArgs, _ [][]float64) (any, error) {
	team := parallel.NewTeam(args.Threads)
	rings, err := sht.NewRings(args.Field, args.Colatitudes, team)
	if err != nil {
		return nil, err
	}
	return keep(&ringTransform{field: args.Field, rings: rings, work: sht.NewWorkspace(team)}), nil
}

// synthesize takes the output, and then the alm.
func (t *ringTransform) synthesize(_ none, buffers [][]float64) (any, error) {
	if err := sized(buffers, t.field.Maps()*t.rings.Size(), t.field.Maps()*sht.AlmSize(t.field.Lmax)); err != nil {
		return nil, err
	}
	t.Lock()
	defer t.Unlock()
	t.work.SynthesizeRings(t.rings, buffers[0], &sht.Alm{Lmax: t.field.Lmax, Values: buffers[1]})
	return nil, nil
}

// apply takes the output, and then the input, of any number of fields.
func (t *transform) apply(_ none, buffers [][]float64) (any, error) {
	length := max(len(buffers[0])/t.almSize(), 1) * t.almSize()
	if err := sized(buffers, length, length); err != nil {
		return nil, err
	}
	var operands []sht.Operand
	for at := 0; at < length; at += t.almSize() {
		out, in := buffers[0][at:][:t.almSize()], buffers[1][at:][:t.almSize()]
		operand := sht.Operand{Weights: t.weights, Target: t.alm(out), Source: t.alm(in)}
		if t.weights.Precision() == sht.Single {
			operand.Size = sizeOf(in)
		}
		operands = append(operands, operand)
	}
	t.Lock()
	defer t.Unlock()
	t.work.ApplyAll(operands...)
	return nil, nil
}

// sizeOf is within a factor of √n of the largest value. The quick way fails where squares overflow or underflow.
func sizeOf(values []float64) float64 {
	if squares := floats.Dot(values, values); squares > 1e-200 && squares < 1e200 {
		return math.Sqrt(squares)
	}
	return floats.Norm(values, math.Inf(1))
}

func init() {
	register("rings.new", newRingTransform)
	registerMethod("rings.synthesis", (*ringTransform).synthesize)
	register("transform.sums", adjointOfSums)
	register("transform.new", func(args struct {
		Nside, Lmax, Spin, Threads int
		Precision                  sht.Precision // of Apply
		Colatitudes                []float64     // if there are any, the weights are sums on those rings
		Single                     bool          // those sums are
	}, buffers [][]float64) (any, error) {
		team := parallel.NewTeam(args.Threads)
		plan, err := sht.NewPlan(args.Nside, args.Lmax, args.Spin)
		if err != nil {
			return nil, err
		}
		t := &transform{plan: plan, work: sht.NewWorkspace(team)}
		if args.Colatitudes != nil {
			t.weights, err = plan.NewRingWeights(&sht.RingSums{Colatitudes: args.Colatitudes, Values: buffers[0], Single: args.Single}, 1, args.Precision, team)
		} else if len(buffers) > 0 {
			t.weights, err = plan.NewWeights(buffers[0], args.Precision, team)
		}
		if err != nil {
			return nil, err
		}
		return keep(t), nil
	})
	register("transform.kernels", func(none, [][]float64) (any, error) { return sht.Kernels() })
	registerTransform("transform.synthesis", (*transform).mapSize, (*transform).almSize, func(t *transform, out, in []float64) {
		t.work.Synthesize(t.plan, sht.Pixels{Whole: out}, t.alm(in))
	})
	registerTransform("transform.adjoint", (*transform).almSize, (*transform).mapSize, func(t *transform, out, in []float64) {
		t.work.Adjoint(t.plan, t.alm(out), sht.Pixels{Whole: in})
	})
	registerMethod("transform.apply", (*transform).apply)
}
