package chain

import (
	"fmt"
	"time"

	"almanac/gocore/internal/kernel"
	"almanac/gocore/parallel"
)

// Sink takes a chain's output. Its tables are "cl", "realised", "score", "stats" and "probes", with a row for each draw.
type Sink interface {
	// Open declares the shape of each table's rows, and of a kept map. If there is a checkpoint, it fills in state and returns true.
	Open(shapes map[string][]int, mapShape []int, state map[string][]float64) (restored bool, err error)
	Append(rows map[string][]float64) error
	// Keep takes the coefficients of one draw's maps.
	Keep(coefficients []float32) error
	// Due reports whether it is time for a checkpoint.
	Due(now time.Time) bool
	Checkpoint(state map[string][]float64, team *parallel.Team) error
	Close() error
}

// Memory is a Sink that fills its caller's tables, and keeps the state of the last checkpoint.
type Memory struct {
	Tables map[string][]float64
	Maps   []float64 // room for twice as many float32
	State  map[string][]float64
	rows   int
	kept   int // values in Maps
}

// Open implements Sink.
func (m *Memory) Open(map[string][]int, []int, map[string][]float64) (bool, error) { return false, nil }

// Append implements Sink.
func (m *Memory) Append(rows map[string][]float64) error {
	for name, row := range rows {
		if len(m.Tables[name]) < (m.rows+1)*len(row) {
			return fmt.Errorf("chain: the table %q has no room for row %d", name, m.rows)
		}
		copy(m.Tables[name][m.rows*len(row):], row)
	}
	m.rows++
	return nil
}

// Keep implements Sink.
func (m *Memory) Keep(coefficients []float32) error {
	room := kernel.View[float32](m.Maps)[m.kept:]
	if len(room) < len(coefficients) {
		return fmt.Errorf("chain: there is no room for the maps of draw %d", m.rows)
	}
	m.kept += copy(room, coefficients)
	return nil
}

// Due implements Sink.
func (m *Memory) Due(time.Time) bool { return false }

// Checkpoint implements Sink.
func (m *Memory) Checkpoint(state map[string][]float64, _ *parallel.Team) error {
	m.State = state
	return nil
}

// Close implements Sink.
func (m *Memory) Close() error { return nil }
