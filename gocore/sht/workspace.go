package sht

import (
	"gonum.org/v1/gonum/floats"

	"almanac/gocore/internal/kernel"
	"almanac/gocore/parallel"
)

// Workspace runs transforms of any plan. It grows to fit the largest, and then allocates nothing.
type Workspace struct {
	team *parallel.Team
	job
	workers []worker
	slab    slab
	// The stages are bound once, as a closure for each call would allocate.
	expandStage, ringStage, projectStage func(worker, index int)
}

// job is the transform in hand.
type job struct {
	field          Field
	route          *route
	source, target Coefficients // nil for Adjoint and for Synthesize
	weights        *Weights
	skip           []bool // blocks of the true rings; nil for none
	pixels         Pixels
	sums           []RingSums // in place of pixels
	nside          int
	rings          []ringTransform

	phases                []float64 // [half][map][m][kernel.Phase]
	halfStride, mapStride int
}

func (j *job) skips(block int) bool { return j.skip != nil && j.skip[block] }

func (j *job) phasesAt(half, component, m int) []float64 {
	return j.phases[half*j.halfStride+component*j.mapStride+m*kernel.Phase:]
}

// NewWorkspace returns a workspace that spreads its work over the team.
func NewWorkspace(team *parallel.Team) *Workspace {
	w := &Workspace{team: team, workers: make([]worker, team.Size())}
	w.expandStage, w.ringStage, w.projectStage = w.expandTask, w.transformRings, w.projectTask
	return w
}

// Synthesize gives Y·source to the pixels.
func (w *Workspace) Synthesize(p *Plan, pixels Pixels, source Coefficients) {
	w.run(p, job{route: p.pixelRoute(w.team), source: source, pixels: pixels})
}

// Adjoint stores Yᵀ·pixels in target.
func (w *Workspace) Adjoint(p *Plan, target Coefficients, pixels Pixels) {
	w.run(p, job{route: p.pixelRoute(w.team), target: target, pixels: pixels})
}

// AdjointWithin is Adjoint for pixels that are zero wherever the weights are. It skips the rings that have none.
func (w *Workspace) AdjointWithin(weights *Weights, target Coefficients, pixels Pixels) {
	j := job{route: weights.route, target: target, skip: weights.skip, pixels: pixels}
	if weights.few != nil {
		j.route = weights.plan.pixelRoute(w.team)
	}
	w.run(weights.plan, j)
}

// Apply stores Yᵀ W Y·source in target, which may be the source.
func (w *Workspace) Apply(weights *Weights, target, source Coefficients) {
	j := job{route: weights.route, source: source, target: target, weights: weights}
	if weights.few == nil {
		j.skip = weights.skip
	}
	w.run(weights.plan, j)
}

func (w *Workspace) run(p *Plan, j job) {
	tasks, halves := p.Lmax/ordersPerTask+1, max(len(j.route.halves), 2*len(j.route.legendre.blocks))
	j.mapStride = tasks*tileLen + kernel.Phase // odd, so that the streams fall in different cache sets
	j.field = p.Field
	j.halfStride, j.nside = p.Maps()*j.mapStride, p.Nside
	if j.phases = w.phases; len(j.phases) < halves*j.halfStride {
		j.phases = kernel.NewBuffer(halves * j.halfStride)
	}
	for i := range w.workers {
		w.workers[i].fit(j.route.legendre)
		w.workers[i].fitRings(p.ringLen())
	}
	w.job = j
	if j.source != nil {
		w.team.Run(tasks, w.expandStage)
	}
	if j.pixels.given() {
		w.rings = p.ringTransforms(j.route, w.team)
		w.overSlabs()
	} else {
		w.team.Run(len(j.route.halves), w.ringStage)
	}
	if j.target != nil {
		w.team.Run(tasks, w.projectStage)
	}
	w.job, w.slab = job{phases: j.phases}, slab{buffer: w.slab.buffer} // the caller's buffers may not outlive the call
}

// Neighbouring m share cache lines and prefetches, so one worker takes a task's orders in a row.
func (w *Workspace) expandTask(worker, task int) {
	first, scratch := task*ordersPerTask, &w.workers[worker]
	for m := first; m < first+ordersPerTask && m <= w.field.Lmax; m++ {
		w.expandOrder(scratch, m)
	}
	for c := 0; w.route.meridian != nil && c < w.field.Maps(); c++ {
		w.route.meridian.expand(&w.job, scratch, c, first)
	}
}

func (w *Workspace) projectTask(worker, task int) {
	first, scratch := task*ordersPerTask, &w.workers[worker]
	for c := 0; w.route.meridian != nil && c < w.field.Maps(); c++ {
		w.route.meridian.project(&w.job, scratch, c, first)
	}
	for m := first; m < first+ordersPerTask && m <= w.field.Lmax; m++ {
		w.projectOrder(scratch, m)
	}
}

func (w *Workspace) transformRings(workerIndex, index int) {
	index += w.slab.from
	scratch, h := &w.workers[workerIndex], w.route.halves[index]
	length := (h.lastOrder + 1) * kernel.Phase
	var shared []float64 // what the covariance of Q and U adds to both
	if w.weights != nil && w.weights.halves[index].tables[2] != nil {
		shared = floats.AddTo(scratch.shared[:length], w.phasesAt(index, 0, 0)[:length], w.phasesAt(index, 1, 0)[:length])
		w.weights.halves[index].weigh(shared, scratch.ring, h, 2)
	}
	weigh := func(phases []float64, c int) {
		if w.weights.halves[index].weigh(phases, scratch.ring, h, c); shared != nil {
			floats.Add(phases, shared)
		}
	}
	var ring *ringTransform
	if w.rings != nil && !w.skips(index/2) {
		ring = scratch.ready(&w.rings[index], h)
	}
	for c := range w.field.Maps() {
		phases := w.phasesAt(index, c, 0)[:length]
		switch {
		case w.skips(index / 2):
		case len(h.rings) == 0:
			clear(phases)
		case w.sums != nil && w.target == nil:
			w.sums[c].emit(phases, h, index)
		case w.sums != nil:
			w.sums[c].collect(phases, h, index)
		case w.target == nil:
			ring.spread(scratch.ring, phases, h)
			ring.toPixels(w.slab.maps[c], scratch.ring, h)
		case w.source == nil:
			ring.toModes(scratch.ring, w.slab.maps[c], h)
			ring.collect(phases, scratch.ring, h)
		default:
			weigh(phases, c)
		}
	}
}
