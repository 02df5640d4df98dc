package sht

import (
	"fmt"
	"slices"
	"sync"

	"almanac/gocore/healpix"
	"almanac/gocore/internal/kernel"
	"almanac/gocore/parallel"
)

// Beyond this many multipoles for each unit of nside, a block's rings differ by more than a float64's range.
const maxMultipolesPerNside = 16

// Field is a band limit and a spin.
type Field struct{ Lmax, Spin int }

// Maps is the number of maps, and of components, in one field.
func (f Field) Maps() int { return 1 + f.Spin/2 }

// Plan holds the tables for one resolution, band limit and spin. Each is made when it is first needed.
type Plan struct {
	Field
	Nside     int
	rings     []healpix.Ring
	beltTurns kernel.Table // exp(i m φ₀) for each m and lane, the same in every half block of the belt

	orders       lazy[[]order]
	own          [2]lazy[*route] // to the pixels, at each precision
	interpolated lazy[*route]
	few          [2]lazy[*fewRings]
	given        []*route // on the rings of sums
	givenMutex   sync.Mutex
	interpolates bool // that route is the cheaper
}

type lazy[T any] struct {
	once  sync.Once
	value T
}

func (l *lazy[T]) get(build func() T) T {
	l.once.Do(func() { l.value = build() })
	return l.value
}

// route is a way from coefficients to the phases of the ring stage.
type route struct {
	legendre   *legendrePlan
	halves     []half   // of the ring stage
	meridian   meridian // carries phases from the Legendre stage's rings to those; nil if they are the same
	transforms lazy[[]ringTransform]
}

// meridian works on a task's orders, from m on. project is the transpose of expand.
type meridian interface {
	expand(j *job, w *worker, component, m int)
	project(j *job, w *worker, component, m int)
}

// Pixels is the number of values in one field's maps.
func (p *Plan) Pixels() int { return p.Maps() * healpix.NumPixels(p.Nside) }

// NewPlan checks the sizes.
func NewPlan(nside, lmax, spin int) (*Plan, error) {
	switch {
	case kernel.ErrChoice != nil:
		return nil, kernel.ErrChoice
	case spin != 0 && spin != 2:
		return nil, fmt.Errorf("spin is %d; it must be 0 or 2", spin)
	case nside < 1:
		return nil, fmt.Errorf("nside is %d; it must be at least 1", nside)
	case lmax < spin || lmax > maxMultipolesPerNside*nside:
		return nil, fmt.Errorf("lmax is %d; for spin %d at nside %d it must lie between %[2]d and %[4]d",
			lmax, spin, nside, maxMultipolesPerNside*nside)
	}
	p := &Plan{Field: Field{lmax, spin}, Nside: nside, rings: make([]healpix.Ring, 2*nside), beltTurns: kernel.NewTable(beltTurns(nside, 2*lmax))}
	for i := range p.rings {
		p.rings[i] = healpix.NorthernRing(nside, i+1)
	}
	p.interpolates = p.interpolatedWork() < worthwhile*p.legendreWork(p.rings, nil)
	return p, nil
}

func (p *Plan) ownRoute(precision Precision, team *parallel.Team) *route {
	return p.own[precision].get(func() *route { return p.routeOn(p.rings, precision, team) })
}

func (p *Plan) routeOn(rings []healpix.Ring, precision Precision, team *parallel.Team) *route {
	tables := p.newLegendrePlan(rings, precision, team)
	return &route{legendre: tables, halves: tables.halves()}
}

// sharedRouteOn gives the same route for the same rings, so that their maps can share its recurrences.
func (p *Plan) sharedRouteOn(rings []healpix.Ring, precision Precision, team *parallel.Team) *route {
	p.givenMutex.Lock()
	defer p.givenMutex.Unlock()
	for _, r := range p.given {
		if r.legendre.precision == precision && slices.Equal(r.legendre.rings, rings) {
			return r
		}
	}
	p.given = append(p.given, p.routeOn(rings, precision, team))
	return p.given[len(p.given)-1]
}

func (p *Plan) fewRings(precision Precision, team *parallel.Team) *fewRings {
	return p.few[precision].get(func() *fewRings { return newFewRings(p, precision, team) })
}

func (p *Plan) pixelRoute(team *parallel.Team) *route {
	if !p.interpolates {
		return p.ownRoute(Double, team)
	}
	return p.interpolated.get(func() *route { return newInterpolatedRoute(p, p.fewRings(Double, team)) })
}

// ringTransforms are those at the rings' true lengths, which the fused operator does without.
func (p *Plan) ringTransforms(r *route, team *parallel.Team) []ringTransform {
	return r.transforms.get(func() []ringTransform {
		all, size := make([]ringTransform, len(r.halves)), 0
		for i, h := range r.halves {
			if len(h.rings) > 0 {
				all[i] = p.bareRingTransform(h, h.lastOrder)
			}
			if all[i].chirped {
				size += chirpsLen(h, h.lastOrder, all[i].fft)
			}
		}
		if size <= mostKeptChirps {
			team.Run(len(all), func(_, i int) {
				if all[i].chirped {
					all[i] = p.newRingTransform(r.halves[i], all[i].lastOrder)
				}
			})
		}
		return all
	})
}

// PlanPixels makes now the tables that Synthesize and Adjoint would make on first use.
func (p *Plan) PlanPixels(team *parallel.Team) { p.ringTransforms(p.pixelRoute(team), team) }

// Kernels names the instruction set in use.
func Kernels() (string, error) { return kernel.Active.Name, kernel.ErrChoice }
