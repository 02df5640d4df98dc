package bandmove

import (
	"context"
	"errors"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/harmonic"
	"almanac/gocore/internal/random"
	"almanac/gocore/internal/small"
	"almanac/gocore/model"
	"almanac/gocore/state"
)

const (
	trajectoryTime        = 2.9 // in which a mode of frequency 1 swings most of the way across
	firstKickTime         = 0.3
	targetAcceptance      = 0.76
	longestLeapfrog       = 0.12 // in time, of a step that follows the surrogate
	leastKicks, mostKicks = 2, 8
	// Steps from one move to the next: at least so many, and enough that it adds at most so many applications of H to each.
	leastSpacing, workPerStep = 2, 3.6
)

// Move is Hamiltonian Monte Carlo in θ, with the force split in two. The surrogate's acts all the time, and costs next
// to nothing. The remainder's acts in a few kicks, for one application of H each.
type Move struct {
	decomposition
	ties      [][]harmonic.Cell
	bands     []*band // one for each tie
	tune      int
	rivalCost float64

	kickTime           float64 // from one kick to the next
	spacing            int     // steps from one move to the next; 0 once the move is dropped
	measured           int     // times that the curvature was
	accepted, rejected int     // after warm-up

	energies []float64 // by band
	failures []error   // by band
	proposal []float64 // an array of spectra
}

// New returns a move that warms up for tune steps. It is dropped if it seems to need more applications of H for an
// effective sample than the rival cost, which is that of the other moves.
func New(w *model.Workspace, footprint *Footprint, tune int, rivalCost float64) *Move {
	space := w.Space
	ties := space.Tied()
	m := &Move{
		decomposition: newDecomposition(w, footprint, harmonic.BandRange{To: space.Bands}, tune),
		ties:          ties, tune: tune, rivalCost: rivalCost, kickTime: firstKickTime, spacing: leastSpacing,
		energies: make([]float64, len(ties)), failures: make([]error, len(ties)), proposal: space.NewSpectra(),
	}
	for _, cells := range ties {
		first := space.NumberOf(&cells[0])
		m.bands = append(m.bands, newBand(w.Model, m.cells[first:first+len(cells)]))
	}
	return m
}

// AddTo lists what warm-up has learnt, and the counts of the tests.
func (m *Move) AddTo(s state.State) {
	m.centre.addTo(s)
	s.Add("band_move", state.Number(&m.kickTime), state.Number(&m.spacing), state.Number(&m.measured),
		state.Number(&m.accepted), state.Number(&m.rejected))
	var curvatures []state.Part
	for _, b := range m.bands {
		curvatures = append(curvatures, state.Vector(b.curvatureSum.Data))
	}
	s.Add("band_stiffness", curvatures...)
}

// Due reports whether the move is made at a step.
func (m *Move) Due(step int) bool { return !m.Dropped() && step%m.spacing == 0 }

// Dropped reports whether warm-up found that the move does not pay.
func (m *Move) Dropped() bool { return m.spacing == 0 }

// kicks is how many a trajectory takes after its first.
func (m *Move) kicks() int {
	return int(min(max(math.Round(trajectoryTime/m.kickTime), leastKicks), mostKicks))
}

// adapt follows a trajectory in warm-up, by a Robbins-Monro search for the target acceptance.
func (m *Move) adapt(step int, chance float64) {
	rate := 0.25 * min(1, 10/float64(m.measured)+0.2)
	m.kickTime = min(trajectoryTime/leastKicks, m.kickTime*math.Exp(rate*(chance-targetAcceptance)))
	if step+leastSpacing >= m.tune {
		m.chooseSpacing()
	}
}

// Narrow bands need many kicks, and then gain less: an effective sample has been measured to take about so many
// applications of H, plus the square of the kicks.
const leastCost = 8

// MostCost is that with the most kicks.
const MostCost = leastCost + mostKicks*mostKicks

// chooseSpacing ends warm-up.
func (m *Move) chooseSpacing() {
	neededKicks := trajectoryTime / m.kickTime
	if leastCost+neededKicks*neededKicks > m.rivalCost {
		m.spacing = 0
		return
	}
	applications := float64(m.kicks() + 2) // fixing y takes two
	m.spacing = max(leastSpacing, int(math.Ceil(applications/workPerStep)))
}

func (m *Move) eachBand(do func(index int, b *band, pool *small.Pool)) {
	m.work.EachRun(m.ties, func(i int, _ []harmonic.Cell, pool *small.Pool) { do(i, m.bands[i], pool) })
}

// tryEachBand returns the errors of all the bands that fail.
func (m *Move) tryEachBand(do func(b *band, pool *small.Pool) error) error {
	m.eachBand(func(i int, b *band, pool *small.Pool) { m.failures[i] = do(b, pool) })
	return errors.Join(m.failures...)
}

// energy is the Hamiltonian without χ²/2.
func (m *Move) energy() float64 {
	m.eachBand(func(i int, b *band, pool *small.Pool) { m.energies[i] = b.energy(pool) })
	return floats.Sum(m.energies)
}

// Prepare comes before Take, and may need a long solve. If ctx is cancelled, the step can be taken again from its start.
func (m *Move) Prepare(ctx context.Context, p model.Position, step int) error {
	if m.learn(p.Spectra, step) {
		for _, b := range m.bands {
			clear(b.curvatureSum.Data)
		}
		m.measured = 0
	}
	if !m.needsFreezing() {
		return nil
	}
	if err := m.freeze(ctx, p); err != nil {
		return err
	}
	return m.tryEachBand(func(b *band, pool *small.Pool) error { return b.freeze(m.centre.spectra, pool) })
}

// Take makes the move. The spectra must be factorable, and stay so.
func (m *Move) Take(p model.Position, step int, key random.Key) error {
	if !m.frozen || !slices.ContainsFunc(m.bands, (*band).moves) {
		return nil
	}
	warmingUp := step < m.tune
	if err := m.start(p, warmingUp || m.measured == 0, key); err != nil {
		return err
	}
	stream := key.With(-1).Stream()
	jitter := 0.8 + 0.4*stream.Uniform() // lest a mode come back to its start
	chance := acceptance(m.trajectory(p, m.kickTime*jitter))

	copy(m.proposal, p.Spectra)
	m.eachBand(func(_ int, b *band, pool *small.Pool) { b.putSpectra(m.proposal, pool) })
	taken := stream.Uniform() < chance && m.work.Factorable(m.proposal)
	if taken {
		m.accept(p)
		copy(p.Spectra, m.proposal)
	}
	switch {
	case warmingUp:
		m.adapt(step, chance)
	case taken:
		m.accepted++
	default:
		m.rejected++
	}
	return nil
}

// start finds θ and y, and draws the momenta.
func (m *Move) start(p model.Position, measuring bool, key random.Key) error {
	if err := m.tryEachBand(func(b *band, pool *small.Pool) error { return b.setTheta(p.Spectra, pool) }); err != nil {
		return err
	}
	m.eachBand(func(_ int, b *band, pool *small.Pool) { b.keepMixing(pool) })
	m.fixY(p)
	if measuring {
		m.eachBand(func(_ int, b *band, pool *small.Pool) { b.measureCurvature(pool) })
		m.measured++
	}
	m.eachBand(func(i int, b *band, _ *small.Pool) {
		stream := key.With(i).Stream()
		b.drawMomenta(m.measured, &stream)
	})
	return nil
}

// kickByRemainder applies its force for some time, at the K whose residual Ha − b is given.
func (m *Move) kickByRemainder(time float64, residual []float64) {
	m.findGradients(residual, lastGradient)
	m.eachBand(func(_ int, b *band, pool *small.Pool) { b.kick(time, b.remainderGradient(pool.Matrix(), pool)) })
}

// followSurrogate moves θ for some time. It leaves the new map in the position's scratch, and its residual in the image.
func (m *Move) followSurrogate(p model.Position, time float64) {
	steps := int(math.Ceil(time / longestLeapfrog))
	m.eachBand(func(_ int, b *band, pool *small.Pool) {
		b.leapfrog(time, steps, pool)
		b.keepMixing(pool)
	})
	m.evaluate(p.Scratch, lastMixing)
}

// trajectory is a leapfrog in the remainder, whose drifts follow the surrogate. It returns the change in the Hamiltonian.
func (m *Move) trajectory(p model.Position, kickTime float64) float64 {
	before := m.energy()
	m.kickByRemainder(kickTime/2, p.Residual)
	for range m.kicks() - 1 {
		m.followSurrogate(p, kickTime)
		m.kickByRemainder(kickTime, m.image)
	}
	m.followSurrogate(p, kickTime)
	m.kickByRemainder(kickTime/2, m.image)
	return m.energy() - before + m.halfChi2Change(p)
}
