package sht

import (
	"fmt"

	"almanac/gocore/internal/kernel"
	"almanac/gocore/parallel"
)

// AdjointOfSums stores Σ Yᵀ(point)·value in target, from the sums of each of a field's maps, on rings that serve up to lmax.
//
// It is done once, and its lmax may be twice a model's. So each m has its tables made and dropped, and no phases are kept.
func AdjointOfSums(team *parallel.Team, f Field, target Coefficients, maps []RingSums) error {
	for i := range maps {
		if err := maps[i].validate(f.Lmax); err != nil {
			return err
		}
	}
	if len(maps) != f.Maps() || f.Lmax < f.Spin {
		return fmt.Errorf("sht: got the sums of %d maps for spin %d and lmax %d", len(maps), f.Spin, f.Lmax)
	}
	adjoints := make([]*passingAdjoint, team.Size())
	team.Run(f.Lmax/ordersPerTask+1, func(worker, task int) {
		if adjoints[worker] == nil {
			adjoints[worker] = newPassingAdjoint(f, target, maps)
		}
		adjoints[worker].project(task * ordersPerTask)
	})
	return nil
}

// passingAdjoint is one goroutine's job, with the phases of one task and the tables of one m.
type passingAdjoint struct {
	job     job
	scratch worker
	order   order
}

func newPassingAdjoint(f Field, target Coefficients, maps []RingSums) *passingAdjoint {
	p := f.layOut(maps[0].rings(), Double)
	p.orders = make([]order, f.Lmax+1)
	a := &passingAdjoint{job: job{field: f, route: &route{legendre: p, halves: p.halves()}, operands: []Operand{{Target: target}}, sums: maps}}
	a.job.mapStride = tileLen + kernel.Phase
	a.job.halfStride = f.Maps() * a.job.mapStride
	a.job.phases = kernel.NewBuffer(len(a.job.route.halves) * a.job.halfStride)
	a.order.tables[0], a.order.starts = kernel.NewBuffer(f.orderSize(0)), newStarts(len(p.blocks))
	a.scratch.fit(p, f.Maps())
	return a
}

func (a *passingAdjoint) project(first int) {
	j, p := &a.job, a.job.route.legendre
	last := min(first+ordersPerTask-1, p.Lmax)
	j.firstOrder = first
	for index, h := range j.route.halves {
		for c := 0; c < len(j.sums) && p.mayNeed(index/2, first); c++ {
			j.sums[c].collect(phasesAt[float64](j, index, c, first), h, index, first, last)
		}
	}
	for m := first; m <= last; m++ {
		clear(a.order.tables[0][:p.orderSize(m)])
		p.orders[m] = a.order
		p.orders[m].fill(p.Field, m)
		for i := range p.blocks {
			if p.blocks[i].lastOrder = -1; p.mayNeed(i, m) && p.findStart(i, m) {
				p.blocks[i].lastOrder = m
			}
		}
		j.projectOrder(&a.scratch, m)
		p.orders[m] = order{}
	}
}
