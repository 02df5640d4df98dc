package state

import (
	"slices"
	"testing"
)

func TestFieldsComeBackAndVectorsAreNotCopied(t *testing.T) {
	long, short, count, time := []float64{1, 2, 3}, []float64{4, 5}, 6, 0.5
	s := State{}
	s.Add("long", Vector(long))
	s.Add("mixed", Vector(short), Number(&count), Number(&time))
	arrays := s.Arrays()
	if &arrays["long"][0] != &long[0] || !slices.Equal(arrays["mixed"], []float64{4, 5, 6, 0.5}) {
		t.Fatalf("got %v", arrays)
	}
	copy(arrays["mixed"], []float64{7, 8, 9, 0.25})
	s.Restore(arrays)
	if !slices.Equal(short, []float64{7, 8}) || count != 9 || time != 0.25 {
		t.Errorf("got %v, %d and %g", short, count, time)
	}
}
