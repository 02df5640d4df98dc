package chain

import (
	"context"
	"errors"
	"math"
	"testing"

	"almanac/gocore/fault"
	"almanac/gocore/internal/random"
	"almanac/gocore/internal/testsky"
)

func TestHansonSumsMatchTheDefinition(t *testing.T) {
	const draws = 500
	w := testsky.New(t, 1, 4, 0, 0).NewWorkspace(1)
	h := newHanson(w, 1, 1)
	y, gradient, stream := make([]float64, draws), make([]float64, draws), random.Key(1).Stream()
	mean := 0.0
	for i := range y {
		z := stream.Normal()
		y[i], gradient[i] = 1e6+3*z, z/3
		mean += y[i] / draws
		h.add(w, y[i:i+1], gradient[i:i+1])
	}
	var above, below float64
	for i := range y {
		above, below = above+math.Pow(y[i]-mean, 3)*gradient[i], below+3*math.Pow(y[i]-mean, 2)
	}
	if got := h.statistic()[0]; !(math.Abs(got-above/below) < 1e-8) {
		t.Errorf("got %g, want %g", got, above/below)
	}
}

type panicking struct{ Memory }

func (*panicking) Append(map[string][]float64) error { panic("in a chain") }

func TestAPanicInOneChainStopsTheOthersAndBecomesAnError(t *testing.T) {
	healthy := &Memory{}
	run := Run{
		Model: testsky.New(t, 2, 4, 0, 0), Numbers: []int{0, 1}, Sinks: []Sink{&panicking{}, &endless{healthy}}, Threads: 2,
		Settings: &Settings{Method: "overrelax", Draws: 1 << 40, Thin: 1},
	}
	if err := run.Sample(context.Background()); !errors.Is(err, fault.ErrInternal) {
		t.Errorf("got %v, want an internal error", err)
	}
	if healthy.State == nil {
		t.Error("the healthy chain took no checkpoint")
	}
}

type endless struct{ *Memory }

func (*endless) Append(map[string][]float64) error { return nil }
func (*endless) Keep([]float32) error              { return nil }
