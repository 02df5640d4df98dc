package sht

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/healpix"
	"almanac/gocore/internal/kernel"
	"almanac/gocore/parallel"
)

// RingSums stands for real values v at any points, by their sums S_m = Σ v exp(−i m φ) on some rings. The rings need not
// be the points' own, so long as they give the same sum over every function of the degree in hand.
//
// A block of kernel.BlockRings pairs must not span a gap, across which the harmonics could differ by more than a float64's range.
type RingSums struct {
	Colatitudes []float64 // of the northern rings; they rise
	Values      []float64 `json:"-"` // [ring][north + south, north − south][m][real, imaginary]
	Single      bool      // Values is the memory of twice as many singles
}

// Len is the number of values.
func (s *RingSums) Len() int {
	if s.Single {
		return 2 * len(s.Values)
	}
	return len(s.Values)
}

// AddTo adds so many times the values from one place on to dst.
func (s *RingSums) AddTo(dst []float64, factor float64, from int) {
	if !s.Single {
		floats.AddScaled(dst, factor, s.Values[from:][:len(dst)])
		return
	}
	for i, value := range kernel.View[float32](s.Values)[from:][:len(dst)] {
		dst[i] += factor * float64(value)
	}
}

func (s *RingSums) orders() int { return s.Len() / (4 * len(s.Colatitudes)) }

func validateRings(colatitudes []float64) error {
	n := len(colatitudes)
	if n == 0 || !slices.IsSorted(colatitudes) || !(colatitudes[0] > 0 && colatitudes[n-1] <= math.Pi/2) {
		return fmt.Errorf("sht: the colatitudes of %d rings must rise from above 0 to at most π/2", n)
	}
	return nil
}

func (s *RingSums) validate(lastOrder int) error {
	if err := validateRings(s.Colatitudes); err != nil {
		return err
	}
	n := len(s.Colatitudes)
	if s.Len() != 4*n*s.orders() || s.orders() <= lastOrder {
		return fmt.Errorf("sht: %d values do not hold the orders up to %d of %d rings", s.Len(), lastOrder, n)
	}
	return nil
}

func ringAt(theta float64) (ring healpix.Ring) {
	ring.Sin, ring.Cos = math.Sincos(theta)
	ring.Versine = 2 * math.Pow(math.Sin(theta/2), 2)
	return ring
}

func (s *RingSums) rings() (rings []healpix.Ring) {
	for _, theta := range s.Colatitudes {
		rings = append(rings, ringAt(theta))
	}
	return rings
}

// collect sets a half block's phases, from one order to another, as the ring stage would from pixels.
func (s *RingSums) collect(phases []float64, h half, index, first, last int) {
	clear(phases[:(last+1-first)*kernel.Phase])
	for lane := range h.rings {
		for odd, factor := range [2]float64{2 * h.scale[lane], 2 * h.scale[lane] * h.x.Double[lane]} {
			at := (2*(index*kernel.Lanes+lane) + odd) * 2 * s.orders()
			if to := phases[odd*kernel.Lanes+lane:]; s.Single {
				intoLane(to, kernel.View[float32](s.Values)[at:][2*first:2*last+2], factor)
			} else {
				intoLane(to, s.Values[at:][2*first:2*last+2], factor)
			}
		}
	}
}

func intoLane[T kernel.Float](phases []float64, sums []T, factor float64) {
	for m := range len(sums) / 2 {
		phases[m*kernel.Phase], phases[m*kernel.Phase+kernel.Point] = factor*float64(sums[2*m]), factor*float64(sums[2*m+1])
	}
}

// NewRingWeights takes weights, times a scale, on rings that serve up to the degree 2·lmax. Its Weights have no pixels, and serve Apply alone.
func (p *Plan) NewRingWeights(sums *RingSums, scale float64, precision Precision, team *parallel.Team) (*Weights, error) {
	return p.newRingWeights(sums, scale, precision, team, func(rings []healpix.Ring) bool { return p.fewWork() < worthwhile*p.ringsWork(rings) })
}

func (p *Plan) newRingWeights(sums *RingSums, scale float64, precision Precision, team *parallel.Team, useFew func([]healpix.Ring) bool) (*Weights, error) {
	if err := sums.validate(2 * p.Lmax); err != nil {
		return nil, err
	}
	w, rings := &Weights{plan: p}, sums.rings()
	if useFew(rings) {
		w.resample(rings, precision, team, func(_ *worker, h half, index int) []float64 {
			phases := wholeTasks(h.lastOrder)
			sums.collect(phases, h, index, 0, h.lastOrder)
			return floats.ScaleTo(phases, scale, phases)
		})
		return w.finished(team), nil
	}
	w.route, w.work = p.sharedRouteOn(rings, precision, team), p.ringsWork(rings)
	w.halves = make([]weightedHalf, len(w.route.halves))
	team.Run(len(w.halves), func(_, i int) {
		if h := w.route.halves[i]; len(h.rings) > 0 {
			phases := wholeTasks(2 * h.lastOrder)
			sums.collect(phases, plainHalf(h.rings, 0), i, 0, 2*h.lastOrder)
			w.halves[i].modeGrid = toeplitzGrid(h)
			w.halves[i].tables[0].Double = toTable(floats.ScaleTo(phases, scale, phases), h, 4)
		}
	})
	return w.finished(team), nil
}

// emit is half the transpose of collect.
func (s *RingSums) emit(phases []float64, h half, index int) {
	for lane := range h.rings {
		for odd, factor := range [2]float64{h.scale[lane], h.scale[lane] * h.x.Double[lane]} {
			sums := s.Values[(2*(index*kernel.Lanes+lane)+odd)*2*s.orders():][:2*s.orders()]
			clear(sums)
			for m := range h.lastOrder + 1 {
				at := m*kernel.Phase + odd*kernel.Lanes + lane
				sums[2*m], sums[2*m+1] = factor*phases[at], factor*phases[at+kernel.Point]
			}
		}
	}
}

// Rings is a plan for a field's Fourier coefficients on given ring pairs.
type Rings struct {
	plan        *Plan
	route       *route
	colatitudes []float64
}

// NewRings takes colatitudes as RingSums does.
func NewRings(f Field, colatitudes []float64, team *parallel.Team) (*Rings, error) {
	if err := validateRings(colatitudes); err != nil {
		return nil, err
	}
	if f.Lmax < f.Spin {
		return nil, fmt.Errorf("sht: lmax is %d, but a spin-%d field needs at least %[2]d", f.Lmax, f.Spin)
	}
	p, bare := &Plan{Field: f}, RingSums{Colatitudes: colatitudes}
	return &Rings{p, p.routeOn(bare.rings(), Double, team), colatitudes}, nil
}

// Size is the number of values in the coefficients of one map.
func (r *Rings) Size() int { return 4 * len(r.colatitudes) * (r.plan.Lmax + 1) }

// SynthesizeRings stores, for each of the field's maps in turn, the parts of F_m that are even and odd about the equator,
// laid out as the Values of RingSums. On a northern ring the map is Σ 2 Re (even + odd) exp(i m φ), over m ≥ 0.
func (w *Workspace) SynthesizeRings(r *Rings, dst []float64, source Coefficients) {
	var maps []RingSums
	for values := range slices.Chunk(dst, r.Size()) {
		maps = append(maps, RingSums{Colatitudes: r.colatitudes, Values: values})
	}
	w.run(r.plan, job{route: r.route, sums: maps}, Operand{Source: source})
}
