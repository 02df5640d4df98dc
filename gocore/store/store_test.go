package store

import (
	"bytes"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"codeberg.org/sbinet/npyio"

	"almanac/gocore/parallel"
)

var shapes, mapShape = map[string][]int{"cl": {1, 2}}, []int{1, 3}

var alone = parallel.NewTeam(1)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, folder string, state []float64) (*Chain, bool) {
	c := NewChain(folder, &Manifest{Run: 5}, 0, 0)
	restored, err := c.Open(shapes, mapShape, map[string][]float64{"state": state})
	must(t, err)
	return c, restored
}

func TestRowsAfterTheLastCheckpointAreDropped(t *testing.T) {
	folder, state := t.TempDir(), []float64{7}
	c, restored := open(t, folder, state)
	must(t, c.Append(map[string][]float64{"cl": {1, 2}}))
	must(t, c.Keep([]float32{1, 2, 3}))
	must(t, c.Checkpoint(map[string][]float64{"state": state}, alone))
	must(t, c.Append(map[string][]float64{"cl": {-1, -1}}))
	must(t, c.Keep([]float32{-1, -1, -1}))
	for _, table := range c.everyTable() { // as if killed half way through the next checkpoint
		must(t, table.commit())
	}
	must(t, c.Close())

	state[0] = 0
	c, again := open(t, folder, state)
	if restored || !again || state[0] != 7 {
		t.Fatalf("restored %v, then %v, with state %v", restored, again, state)
	}
	must(t, c.Append(map[string][]float64{"cl": {3, 4}}))
	must(t, c.Keep([]float32{4, 5, 6}))
	must(t, c.Checkpoint(map[string][]float64{"state": state}, alone))
	must(t, c.Close())

	raw, err := os.ReadFile(filepath.Join(folder, "chain-0", "cl.npy"))
	must(t, err)
	var values []float64
	must(t, npyio.Read(bytes.NewReader(raw), &values))
	if !slices.Equal(values, []float64{1, 2, 3, 4}) {
		t.Errorf("the table holds %v", values)
	}
	raw, err = os.ReadFile(filepath.Join(folder, "chain-0", "maps.npy"))
	must(t, err)
	var kept []float32
	must(t, npyio.Read(bytes.NewReader(raw), &kept))
	if !slices.Equal(kept, []float32{1, 2, 3, 4, 5, 6}) {
		t.Errorf("the kept maps are %v", kept)
	}
}

func TestOpenRefusesASecondWriterAnotherRunAndDamage(t *testing.T) {
	folder, state := t.TempDir(), map[string][]float64{"state": {7}}
	refused := func(run int64, want string) {
		t.Helper()
		c := NewChain(folder, &Manifest{Run: run}, 0, 0)
		if _, err := c.Open(shapes, mapShape, state); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
		must(t, c.Close())
	}
	c, _ := open(t, folder, state["state"])
	must(t, c.Append(map[string][]float64{"cl": {1, 2}}))
	must(t, c.Checkpoint(state, alone))
	refused(5, "another process")
	must(t, c.Close())
	refused(6, "another run")
	table := filepath.Join(folder, "chain-0", "cl.npy")
	must(t, os.Truncate(table, headerSize+8))
	refused(5, "truncated")
	must(t, os.Truncate(table, headerSize+16))
	refused(5, "checksum")
}

func TestACheckpointInPiecesIsTheSameFileForAnyTeam(t *testing.T) {
	long := make([]float64, 5*pieceBytes/double/2)
	for i := range long {
		long[i] = float64(i)
	}
	var files [][]byte
	for _, threads := range []int{1, 3} {
		folder, state := t.TempDir(), slices.Clone(long)
		c, _ := open(t, folder, state)
		must(t, c.Checkpoint(map[string][]float64{"state": state}, parallel.NewTeam(threads)))
		must(t, c.Close())
		clear(state)
		c, _ = open(t, folder, state)
		must(t, c.Close())
		if !slices.Equal(state, long) {
			t.Errorf("the state that %d threads wrote did not come back", threads)
		}
		raw, err := os.ReadFile(c.checkpointPath())
		must(t, err)
		files = append(files, raw)
	}
	if !bytes.Equal(files[0], files[1]) {
		t.Error("the files differ")
	}
}

// boundedMemory fails if read allocates much more than the size of its input.
func boundedMemory(t *testing.T, input []byte, read func()) {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	read()
	runtime.ReadMemStats(&after)
	if grown := after.TotalAlloc - before.TotalAlloc; grown > 4<<20+200*uint64(len(input)) {
		t.Errorf("%d bytes of input caused %d to be allocated", len(input), grown)
	}
}

func FuzzCheckpoint(f *testing.F) {
	var good bytes.Buffer
	must(f, writeArrays(&good, map[string][]float64{"a": {1, 2, 3}, "b": {}}, alone))
	f.Add(good.Bytes())
	f.Add(good.Bytes()[:200])
	f.Fuzz(func(t *testing.T, input []byte) {
		boundedMemory(t, input, func() {
			err := readArrays(bytes.NewReader(input), int64(len(input)), map[string][]float64{"a": make([]float64, 3), "b": {}})
			if err != nil && bytes.Equal(input, good.Bytes()) {
				t.Error(err)
			}
		})
	})
}

func FuzzManifest(f *testing.F) {
	f.Add([]byte(`{"format": 1, "run": 12, "settings": {"draws": 5}}`))
	f.Add([]byte(`{"format": 5}`))
	f.Fuzz(func(t *testing.T, input []byte) {
		boundedMemory(t, input, func() {
			if m, err := parseManifest(bytes.NewReader(input)); err == nil && (m.Format < 1 || m.Format > Format) {
				t.Errorf("accepted format %d", m.Format)
			}
		})
	})
}
