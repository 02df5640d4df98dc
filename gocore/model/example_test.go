package model_test

import (
	"context"
	"fmt"
	"slices"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/healpix"
	"almanac/gocore/model"
	"almanac/gocore/parallel"
)

// A pure quadrupole with no noise is fitted exactly: χ² = const − 2 bᵀa + aᵀHa falls to zero.
func ExampleWorkspace_Apply() {
	const nside, lmax = 8, 2
	sky := make([]float64, healpix.NumPixels(nside))
	for i := 1; i <= 2*nside; i++ {
		ring := healpix.NorthernRing(nside, i)
		for j := range ring.Pixels {
			sky[ring.North+j] = 3*ring.Cos*ring.Cos - 1
			sky[max(ring.South, ring.North)+j] = sky[ring.North+j]
		}
	}
	ones := slices.Repeat([]float64{1}, len(sky))
	m, err := model.New(context.Background(), &model.Spec{
		Lmax: lmax, Edges: []int{2, 3}, Groups: [][]int{{0}},
		Fields: []model.Field{{Nside: nside, Components: []int{0}, Shape: ones[:lmax+1]}},
		Maps:   []model.Map{{Nside: nside, Transfer: ones[:lmax+1], Data: sky, InvVar: ones}},
	}, parallel.NewTeam(1))
	if err != nil {
		panic(err)
	}
	hb := m.Space.NewVector()
	m.NewWorkspace(1).Apply(hb, m.B)
	bb, bhb := floats.Dot(m.B, m.B), floats.Dot(m.B, hb)
	fmt.Printf("%d coefficients and %d pixels\n", m.Space.Size(), m.Freedoms[0])
	fmt.Printf("the best multiple of b explains %.4f of χ²\n", bb*bb/bhb/m.DataChi2)
	// Output:
	// 5 coefficients and 768 pixels
	// the best multiple of b explains 1.0000 of χ²
}
