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
)

const (
	longest               = 2.9  // time of a trajectory, in which a mode of frequency 1 swings most of the way across
	goal                  = 0.76 // for the acceptance
	glideTime             = 0.12 // at most, of a step of the surrogate
	leastKicks, mostKicks = 2, 8
	// Steps from one move to the next: at least so many, and enough that it adds at most so many applications of H to each.
	leastSpacing, workPerStep = 2, 3.6
)

// Places in a move's record.
const (
	kickTime = iota // from one to the next
	spacing         // in steps; 0 once the move is dropped
	measured        // times that the stiffness was
	accepted        // after warm-up
	rejected
)

// Move is Hamiltonian dynamics of θ. The surrogate's force acts all the time, and the remainder's in a few kicks.
type Move struct {
	frame
	runs      [][]harmonic.Cell
	bands     []*band
	rival     float64
	record    []float64
	stiffness []float64
	energies  []float64 // by band
	failures  []error   // by band
	trial     []float64 // an array of spectra
}

// New returns a move that warms up for tune steps. It is dropped if other moves give an effective sample for fewer
// applications of H than it seems to; theirs is the rival's cost.
func New(w *model.Workspace, footprint *Footprint, tune int, rival float64) *Move {
	m := &Move{frame: newFrame(w, footprint, harmonic.BandRange{To: w.Bands}, tune), runs: w.Tied(), rival: rival, trial: w.NewSpectra()}
	m.record, m.energies = []float64{kickTime: 0.3, spacing: leastSpacing, rejected: 0}, make([]float64, len(m.runs))
	m.failures = make([]error, len(m.runs))
	size := 0
	for _, cells := range m.runs {
		size += cells[0].N() * cells[0].N()
	}
	m.stiffness = make([]float64, size)
	rest := m.stiffness
	for _, cells := range m.runs {
		m.bands = append(m.bands, newBand(w.Model, m.cells[w.NumberOf(&cells[0]):][:len(cells)], rest))
		rest = rest[cells[0].N()*cells[0].N():]
	}
	return m
}

// State lists what warm-up has learnt, and the counts of the tests.
func (m *Move) State() map[string][]float64 {
	return map[string][]float64{"band_move": m.record, "band_centre": m.centre, "band_recent": m.recent, "band_stiffness": m.stiffness}
}

// kicks is how many a trajectory takes after its first.
func (m *Move) kicks() float64 {
	return min(max(math.Round(longest/m.record[kickTime]), leastKicks), mostKicks)
}

// Due reports whether the move is made at a step.
func (m *Move) Due(step int) bool { return !m.Dropped() && step%int(m.record[spacing]) == 0 }

// Dropped reports whether warm-up found that the move does not pay.
func (m *Move) Dropped() bool { return m.record[spacing] == 0 }

// adapt follows a trial in warm-up. Narrow bands need many kicks, and then gain less: an effective sample has been
// measured to take about 8 + kicks² applications of H.
func (m *Move) adapt(step int, chance float64) {
	rate := 0.25 * min(1, 10/m.record[measured]+0.2)
	m.record[kickTime] = min(longest/leastKicks, m.record[kickTime]*math.Exp(rate*(chance-goal)))
	if step+leastSpacing < m.tune {
		return
	}
	m.record[spacing] = max(leastSpacing, math.Ceil((m.kicks()+2)/workPerStep))
	if needed := longest / m.record[kickTime]; 8+needed*needed > m.rival {
		m.record[spacing] = 0
	}
}

func (m *Move) eachBand(do func(index int, b *band, pool *small.Pool)) {
	m.EachRun(m.runs, func(i int, _ []harmonic.Cell, pool *small.Pool) { do(i, m.bands[i], pool) })
}

func (m *Move) energy() float64 {
	m.eachBand(func(i int, b *band, pool *small.Pool) { m.energies[i] = b.energy(pool) })
	return floats.Sum(m.energies)
}

// tryEachBand returns the errors of all the bands that fail.
func (m *Move) tryEachBand(do func(b *band, pool *small.Pool) error) error {
	m.eachBand(func(i int, b *band, pool *small.Pool) { m.failures[i] = do(b, pool) })
	return errors.Join(m.failures...)
}

// Prepare comes before Take, and may need a long solve. If ctx is cancelled, the step can be taken again from its start.
func (m *Move) Prepare(ctx context.Context, p model.Position, step int) error {
	if m.learn(p.Spectra, step) {
		clear(m.stiffness)
		m.record[measured] = 0
	}
	if !m.stale() {
		return nil
	}
	if err := m.freeze(ctx, p); err != nil {
		return err
	}
	return m.tryEachBand(func(b *band, pool *small.Pool) error { return b.freeze(m.centre, pool) })
}

// Take makes the move. The spectra must be factorable, and stay so.
func (m *Move) Take(p model.Position, step int, key random.Key) error {
	if !m.ready {
		return nil
	}
	if !slices.ContainsFunc(m.bands, func(b *band) bool { return b.firstFree < b.theta.N }) {
		return nil
	}
	stream := key.With(-1).Stream()
	if err := m.start(p, step < m.tune || m.record[measured] == 0, key); err != nil {
		return err
	}
	chance := chanceOf(m.swing(p, m.record[kickTime]*(0.8+0.4*stream.Uniform())))
	copy(m.trial, p.Spectra)
	m.eachBand(func(_ int, b *band, pool *small.Pool) { b.put(m.trial, pool) })
	taken := stream.Uniform() < chance && m.Factorable(m.trial)
	if taken {
		m.accept(p)
		copy(p.Spectra, m.trial)
	}
	switch {
	case step < m.tune:
		m.adapt(step, chance)
	case taken:
		m.record[accepted]++
	default:
		m.record[rejected]++
	}
	return nil
}

// start finds θ and y, and draws the momenta.
func (m *Move) start(p model.Position, learning bool, key random.Key) error {
	if err := m.tryEachBand(func(b *band, pool *small.Pool) error { return b.stand(p.Spectra, pool) }); err != nil {
		return err
	}
	m.eachBand(func(_ int, b *band, pool *small.Pool) {
		b.each(pool, func(s *surrogate, _ small.Matrix, k point) { s.at.set(k.pair) })
	})
	m.fix(p)
	if learning {
		m.record[measured]++
	}
	m.eachBand(func(i int, b *band, pool *small.Pool) {
		if learning {
			b.addStiffness(pool)
		}
		stream := key.With(i).Stream()
		clear(b.momentum.Data)
		clear(b.mobility.Data)
		b.eachFree(func(at int) {
			b.mobility.Data[at] = m.record[measured] / b.stiffness.Data[at]
			b.momentum.Data[at] = stream.Normal() / math.Sqrt(b.mobility.Data[at])
		})
	})
	return nil
}

// swing follows the trajectory, and returns the rise in its energy.
func (m *Move) swing(p model.Position, step float64) float64 {
	before, residual, kicks, glides := m.energy(), p.Residual, int(m.kicks()), int(math.Ceil(step/glideTime))
	for done := 0; ; done++ {
		m.findSlopes(residual, func(s *surrogate) pair { return s.slope })
		m.eachBand(func(_ int, b *band, pool *small.Pool) {
			time := step
			if done == 0 || done == kicks {
				time /= 2
			}
			b.kick(time, pool)
			if done < kicks {
				b.glide(step, glides, pool)
			}
		})
		if done == kicks {
			return m.energy() - before + m.rise(p)
		}
		m.evaluate(p.Scratch, atHand)
		residual = m.image
	}
}
