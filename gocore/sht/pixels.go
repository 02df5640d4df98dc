package sht

import (
	"fmt"

	"almanac/gocore/healpix"
	"almanac/gocore/internal/kernel"
)

// A slab has at least so many half blocks, and as many more as make up so many pixels.
const slabHalves, slabPixels = 32, 1 << 21

// slabLength is the most pixels of one map that a slab holds.
func slabLength(nside int) int {
	return min(healpix.NumPixels(nside), max(slabPixels, 8*kernel.Lanes*slabHalves*nside))
}

// Run is the same consecutive pixels of each of a field's maps.
type Run struct {
	First int
	Maps  [][]float64
}

// Pixels is a field's maps: either whole, one after another, or passing through a function a few rings at a time, so that
// they are never held. That function fills in each run, or is shown it. The runs depend on nside alone.
type Pixels struct {
	Whole []float64
	Visit func(Run)
}

func (p Pixels) given() bool { return p.Whole != nil || p.Visit != nil }

// sides is the part of one map that holds some northern rings, and the part that holds their mirror images.
type sides [2]struct {
	first  int
	values []float64
}

func wholeMap(values []float64) (s sides) {
	s[0].values, s[1].values = values, values
	return s
}

// slab is the half blocks in hand, and their pixels.
type slab struct {
	from   int
	maps   [2]sides
	buffer []float64
	run    [2][]float64
}

// overSlabs runs the ring stage on the pixels.
func (w *Workspace) overSlabs() {
	npix, maps := healpix.NumPixels(w.nside), w.field.Maps()
	if w.pixels.Visit == nil {
		if len(w.pixels.Whole) != maps*npix {
			panic(fmt.Sprintf("sht: %d pixels, want %d", len(w.pixels.Whole), maps*npix))
		}
		for c := range maps {
			w.slab.maps[c] = wholeMap(w.pixels.Whole[c*npix:][:npix])
		}
		w.team.Run(len(w.route.halves), w.ringStage)
		return
	}
	size := max(slabHalves, slabPixels/(8*kernel.Lanes*w.nside)) &^ 1
	for ; w.slab.from < len(w.route.halves); w.slab.from += size {
		to, wanted := min(w.slab.from+size, len(w.route.halves)), false
		for index := w.slab.from; index < to; index++ {
			wanted = wanted || !w.skips(index/2)
		}
		if !wanted {
			continue
		}
		runs := w.slab.layOut(w.nside, maps, to)
		if !w.synthesizes() {
			w.slab.visit(w.pixels.Visit, runs, maps)
		}
		if w.team.Run(to-w.slab.from, w.ringStage); w.synthesizes() {
			w.slab.visit(w.pixels.Visit, runs, maps)
		}
	}
}

// layOut returns the number of runs: one if the slab reaches the equator, and otherwise two.
func (s *slab) layOut(nside, maps, to int) (runs int) {
	npix, first := healpix.NumPixels(nside), healpix.NorthernRing(nside, s.from*kernel.Lanes+1).North
	length, runs := npix-2*first, 1
	if to*kernel.Lanes < 2*nside {
		length, runs = healpix.NorthernRing(nside, to*kernel.Lanes+1).North-first, 2
	}
	if len(s.buffer) < maps*runs*length {
		s.buffer = kernel.NewBuffer(maps * slabLength(nside))
	}
	for c := range maps {
		for side, start := range [2]int{first, npix - first - length} {
			s.maps[c][side].first, s.maps[c][side].values = start, s.buffer[(c*runs+side%runs)*length:][:length]
		}
	}
	return runs
}

func (s *slab) visit(visit func(Run), runs, maps int) {
	for side := range runs {
		for c := range maps {
			s.run[c] = s.maps[c][side].values
		}
		visit(Run{s.maps[0][side].first, s.run[:maps]})
	}
}
