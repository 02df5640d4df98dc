package subcycle

import (
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"almanac/gocore/internal/random"
	"almanac/gocore/internal/testsky"
	"almanac/gocore/model"
	"almanac/gocore/overrelax"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// nested has bands from l = 2, 5, 8 and 11, and two levels, one within the other.
func nested(t *testing.T, tune int) (*model.Workspace, *overrelax.Sampler, *Move) {
	t.Helper()
	w := testsky.New(t, 4, 12, 0, 0).NewWorkspace(1)
	cuts, options := []Cut{{Lmax: 10, Steps: 2}, {Lmax: 7, Steps: 3}}, overrelax.Options{Tune: tune}
	var models []*model.Model
	for _, cut := range cuts {
		level, err := w.Cut(cut.Lmax, w.Team())
		must(t, err)
		models = append(models, level)
	}
	sampler, err := overrelax.New(w, options, 1)
	must(t, err)
	must(t, sampler.Start(overrelax.Beginning{}, 2))
	move, err := New(w, cuts, models, options, 1, 3)
	must(t, err)
	move.Start(sampler)
	return w, sampler, move
}

func TestNestedLevelsMoveWhatIsBelowTheFirstCutAndKeepTheResidual(t *testing.T) {
	w, sampler, move := nested(t, 0)
	p := sampler.Position()
	a, spectra := slices.Clone(p.A), slices.Clone(p.Spectra)
	must(t, move.Take(p, 0, 0))
	for _, r := range w.Space.Rows {
		for i := range r.Len {
			if l, moved := r.First+i, p.A[r.Offset+i] != a[r.Offset+i]; moved != (l <= 10) {
				t.Fatalf("at l = %d the map has moved: %v", l, moved)
			}
		}
	}
	if p.Spectra[3] != spectra[3] || p.Spectra[2] == spectra[2] || p.Spectra[0] == spectra[0] {
		t.Errorf("the spectra went from %v to %v", spectra, p.Spectra)
	}
	// The inner level's residual must be the leading part of the whole one's, or it saw the wrong sky above its cut.
	inner := move.levels[1]
	leading := inner.work.Space.CutVector(&w.Space.Layout, p.Residual)
	if !floats.EqualApprox(inner.sampler.Position().Residual, leading, 1e-10) {
		t.Error("the inner level has another residual")
	}
}

// Under the posterior, each coefficient has E[a ∂ψ/∂a] = 1, where ∂ψ/∂a = Ha − b + a/C. A flat prior also gives
// E[Σa²/C] = ν − 2 in each band. Only the levels move the bands below the cuts here.
func TestNestedLevelsKeepThePosterior(t *testing.T) {
	const tune, draws = 200, 8000
	w, sampler, move := nested(t, tune)
	p := sampler.Position()
	virials, powers := make([][]float64, 3), make([][]float64, 3)
	for step := range tune + draws {
		must(t, move.Take(p, step, random.Key(0)))
		for band := 0; band < 3 && step >= tune; band++ {
			cell, virial, power := w.Space.Cells[band], 0.0, 0.0
			for _, r := range w.Space.Rows {
				for l := max(r.First, cell.From); l < cell.To; l++ {
					at := r.Offset + l - r.First
					power += math.Pow(p.A[at], 2) / p.Spectra[band]
					virial += p.A[at] * p.Residual[at]
				}
			}
			virials[band] = append(virials[band], (virial+power)/cell.Modes)
			powers[band] = append(powers[band], power/(cell.Modes-2))
		}
	}
	for band := range virials {
		testsky.AssertMean(t, virials[band], 1, 0.02)
		testsky.AssertMean(t, powers[band], 1, 0.02)
	}
}

func TestALadderLiesAboveWhatItServesAndHalves(t *testing.T) {
	m := testsky.New(t, 32, 96, 0, 0)
	if got, want := Ladder(m, 12), []int{52, 28}; !slices.Equal(got, want) { // that band ends at l = 40
		t.Errorf("got %v, want %v", got, want)
	}
	if got := Ladder(m, -1); got != nil {
		t.Errorf("got %v for no band", got)
	}
}
