package sht

import (
	"almanac/gocore/internal/kernel"
	"almanac/gocore/parallel"
)

// Workspace runs transforms of any plan. It grows to fit the largest, and then allocates nothing.
type Workspace struct {
	team *parallel.Team
	job
	workers []worker
	slab    slab
	ringLen int
	// The stages are bound once, as a closure for each call would allocate.
	expandStages, projectStages orderStages
	ringStage, weighStage       func(worker, index int)
}

// orderStages are one direction's work on the orders: whole, or as two stages of smaller tasks.
type orderStages struct{ whole, legendre, meridian func(worker, index int) }

// Operand is one field on its way through a transform.
type Operand struct {
	Weights        *Weights
	Target, Source Coefficients
	// Size is about that of the largest coefficient of the source. Single precision needs it to within 10¹⁰ or so.
	// It may be 0 if they are about as large as the weights' noise.
	Size float64

	toSingles   [1]float64
	fromSingles float64
}

// job is the transform in hand.
type job struct {
	field    Field
	route    *route
	operands []Operand // one, unless they share the recurrences of Apply; Adjoint has no Source, and Synthesize no Target
	skip     []bool    // blocks of the true rings; nil for none
	pixels   Pixels
	sums     []RingSums // in place of pixels
	nside    int
	rings    []ringTransform

	phases                []float64 // viewed at the route's precision, as [half][map][m][kernel.Phase]
	halfStride, mapStride int
	firstOrder            int // of the phases
}

func (j *job) skips(block int) bool { return j.skip != nil && j.skip[block] }

func (j *job) single() bool { return j.route.legendre.precision == Single }

// maps counts those of all the operands.
func (j *job) maps() int { return len(j.operands) * j.field.Maps() }

func phasesAt[T kernel.Float](j *job, half, index, m int) []T {
	return kernel.View[T](j.phases)[half*j.halfStride+index*j.mapStride+(m-j.firstOrder)*kernel.Phase:]
}

// NewWorkspace returns a workspace that spreads its work over the team.
func NewWorkspace(team *parallel.Team) *Workspace {
	w := &Workspace{team: team, workers: make([]worker, team.Size())}
	w.expandStages = orderStages{w.expandTask, func(worker, m int) { w.expandOrder(w.scratch(worker), m) }, w.expandMeridian}
	w.projectStages = orderStages{w.projectTask, func(worker, m int) { w.projectOrder(w.scratch(worker), m) }, w.projectMeridian}
	w.ringStage, w.weighStage = w.transformRings, w.weighRings
	return w
}

// Synthesize gives Y·source to the pixels.
func (w *Workspace) Synthesize(p *Plan, pixels Pixels, source Coefficients) {
	w.run(p, job{route: p.pixelRoute(w.team), pixels: pixels}, Operand{Source: source})
}

// Adjoint stores Yᵀ·pixels in target.
func (w *Workspace) Adjoint(p *Plan, target Coefficients, pixels Pixels) {
	w.run(p, job{route: p.pixelRoute(w.team), pixels: pixels}, Operand{Target: target})
}

// AdjointWithin is Adjoint for pixels that are zero wherever the weights are. It skips the rings that have none.
func (w *Workspace) AdjointWithin(weights *Weights, target Coefficients, pixels Pixels) {
	j := job{skip: weights.skip, pixels: pixels}
	if weights.few != nil {
		j.route = weights.plan.pixelRoute(w.team)
	} else {
		j.route = weights.plan.ownRoute(Double, w.team)
	}
	w.run(weights.plan, j, Operand{Target: target})
}

// Apply stores Yᵀ W Y·source in target, which may be the source.
func (w *Workspace) Apply(weights *Weights, target, source Coefficients) {
	w.ApplyAll(Operand{Weights: weights, Target: target, Source: source})
}

// ApplyAll gives the bits that Apply would give for each operand in turn, if no target is another one's source.
// In single precision, neighbours on the same rings share their recurrences.
func (w *Workspace) ApplyAll(operands ...Operand) {
	for len(operands) > 0 {
		count, first := BatchSize(len(operands), func(i int) *Weights { return operands[i].Weights }), operands[0].Weights
		j := job{route: first.route}
		if first.few == nil {
			j.skip = first.skip
		}
		w.run(first.plan, j, operands[:count]...)
		operands = operands[count:]
	}
}

func (w *Workspace) run(p *Plan, j job, operands ...Operand) {
	j.field, j.nside, j.operands = p.Field, p.Nside, append(w.operands[:0], operands...)
	for i := 0; j.single() && i < len(operands); i++ {
		j.operands[i].chooseUnits()
	}
	halves := max(len(j.route.halves), 2*len(j.route.legendre.blocks))
	j.mapStride = j.tasks()*tileLen + kernel.Phase // odd, so that the streams fall in different cache sets
	j.halfStride, j.phases = j.maps()*j.mapStride, w.phases
	if size := halves * j.halfStride * j.route.legendre.precision.bytes() / 8; len(j.phases) < size {
		j.phases = kernel.Untouched(size) // so that the team shares the page faults
	}
	w.job, w.ringLen = j, p.ringLen()
	w.runStages(p)
	clear(j.operands) // the caller's buffers may not outlive the call
	w.job, w.slab = job{phases: j.phases, operands: j.operands}, slab{buffer: w.slab.buffer}
}

// scratch is fitted by its own worker, so that a large team does not wait for all of that.
func (w *Workspace) scratch(index int) *worker {
	own := &w.workers[index]
	own.fit(w.route.legendre, w.maps())
	own.fitRings(w.ringLen)
	return own
}

func (w *Workspace) runStages(p *Plan) {
	first, meridians := &w.operands[0], 0
	if w.route.meridian != nil {
		meridians = w.tasks() * w.maps()
	}
	// Whole tasks keep their phases in the cache, but a large team would have too few of them. The results are the same.
	whole := w.tasks() >= wholeTasksEach*w.team.Size()
	switch {
	case first.Source == nil:
	case whole:
		w.team.Run(w.tasks(), w.expandStages.whole)
	default:
		w.team.Run(p.Lmax+1, w.expandStages.legendre)
		w.team.Run(meridians, w.expandStages.meridian)
	}
	switch {
	case first.Weights != nil:
		w.team.Run(len(w.route.halves)*len(w.operands), w.weighStage)
	case w.pixels.given():
		w.rings = p.ringTransforms(w.route, w.team)
		w.overSlabs()
	default:
		w.team.Run(len(w.route.halves), w.ringStage)
	}
	switch {
	case first.Target == nil:
	case whole:
		w.team.Run(w.tasks(), w.projectStages.whole)
	default:
		w.team.Run(meridians, w.projectStages.meridian)
		w.team.Run(p.Lmax+1, w.projectStages.legendre)
	}
}

// wholeTasksEach is the fewest that keep a worker busy to the end.
const wholeTasksEach = 3

func (j *job) tasks() int { return j.field.Lmax/ordersPerTask + 1 }

// Neighbouring m share cache lines and prefetches, so one worker takes a task's orders in a row.
func (w *Workspace) expandTask(worker, task int) {
	for m := task * ordersPerTask; m < (task+1)*ordersPerTask && m <= w.field.Lmax; m++ {
		w.expandOrder(w.scratch(worker), m)
	}
	for i := 0; w.route.meridian != nil && i < w.maps(); i++ {
		w.expandMeridian(worker, task*w.maps()+i)
	}
}

func (w *Workspace) projectTask(worker, task int) {
	for i := 0; w.route.meridian != nil && i < w.maps(); i++ {
		w.projectMeridian(worker, task*w.maps()+i)
	}
	for m := task * ordersPerTask; m < (task+1)*ordersPerTask && m <= w.field.Lmax; m++ {
		w.projectOrder(w.scratch(worker), m)
	}
}

// The index runs over each task's maps.
func (w *Workspace) expandMeridian(worker, index int) {
	w.route.meridian.expand(&w.job, w.scratch(worker), index%w.maps(), index/w.maps()*ordersPerTask)
}

func (w *Workspace) projectMeridian(worker, index int) {
	w.route.meridian.project(&w.job, w.scratch(worker), index%w.maps(), index/w.maps()*ordersPerTask)
}

// weighRings takes each half block's operands, from the equator on, so that the shortest tasks come last.
func (w *Workspace) weighRings(worker, task int) {
	index, field := len(w.route.halves)-1-task/len(w.operands), task%len(w.operands)
	switch {
	case w.skips(index / 2):
	case w.single():
		weighField[float32](&w.job, w.scratch(worker), index, field)
	default:
		weighField[float64](&w.job, w.scratch(worker), index, field)
	}
}

// transformRings goes between one half block's phases and its pixels or sums.
func (w *Workspace) transformRings(workerIndex, index int) {
	index += w.slab.from
	if w.skips(index / 2) {
		return
	}
	scratch, h := w.scratch(workerIndex), w.route.halves[index]
	var ring *ringTransform
	if w.rings != nil {
		ring = scratch.ready(&w.rings[index], h)
	}
	for c := range w.field.Maps() {
		phases := phasesAt[float64](&w.job, index, c, 0)[:(h.lastOrder+1)*kernel.Phase]
		switch {
		case len(h.rings) == 0:
			clear(phases)
		case w.sums != nil:
			w.sums[c].emit(phases, h, index)
		case w.synthesizes():
			spread(&ring.modeGrid, scratch.ring, phases, &h)
			ring.toPixels(w.slab.maps[c], scratch.ring, h)
		default:
			ring.toModes(scratch.ring, w.slab.maps[c], h)
			collect(&ring.modeGrid, phases, scratch.ring, &h)
		}
	}
}

func (j *job) synthesizes() bool { return j.operands[0].Target == nil }
