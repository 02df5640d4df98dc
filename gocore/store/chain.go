package store

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"almanac/gocore/fault"
	"almanac/gocore/internal/kernel"
	"almanac/gocore/parallel"
)

// By default checkpoints are at least this far apart, and far enough to take a hundredth of the time.
const (
	leastInterval   = 30 * time.Second
	intervalPerCost = 100
)

// Kept maps are synced once they have so many new bytes, so that a checkpoint never waits for more.
const mostUnsynced = 1 << 18

// Places in the checkpoint's "ledger" array. Each table's CRC-32 follows, in order of name, and last come the number of
// kept maps and their CRC-32.
const (
	ledgerRun = iota
	ledgerChain
	ledgerRows
	ledgerLen
)

// Chain is one chain's folder, open for writing. It is a chain.Sink.
type Chain struct {
	folder   string
	run      int64
	number   int
	interval time.Duration // zero for the default
	next     time.Time
	lock     *os.File
	names    []string
	tables   []*table // with a row for each draw
	kept     *table   // of maps
}

// NewChain touches nothing until Open. An interval of zero lets the cost of a checkpoint set their spacing.
func NewChain(folder string, manifest *Manifest, number int, interval time.Duration) *Chain {
	return &Chain{folder: filepath.Join(folder, fmt.Sprint("chain-", number)), run: manifest.Run, number: number, interval: interval}
}

func (c *Chain) checkpointPath() string { return filepath.Join(c.folder, "checkpoint.npz") }

func (c *Chain) writeFailed(err error) error {
	if err == nil {
		return nil
	}
	return fault.Storef("cannot write to the store: %w. All up to the last checkpoint is safe: "+
		"free some space or mend the cause, then call almanac.resume(%q)", err, filepath.Dir(c.folder))
}

func (c *Chain) damaged(path string, err error) error {
	if errno := unix.Errno(0); errors.As(err, &errno) && errno != unix.ENOENT && errno != unix.EINVAL {
		return fault.Storef("cannot read %s: %w. The store may well be sound; mend the cause and try again", path, err)
	}
	return fault.Storef("%s is damaged: %w. Nothing was changed. Restore it from a backup, "+
		"or move %s away and resume to run that chain again", path, err, c.folder)
}

// takeLock holds the folder until Close, or until the process ends however it does.
func (c *Chain) takeLock() (err error) {
	if err = os.MkdirAll(c.folder, 0o777); err == nil {
		c.lock, err = os.OpenFile(filepath.Join(c.folder, "lock"), os.O_RDWR|os.O_CREATE, 0o666)
	}
	if err != nil {
		return c.writeFailed(err)
	}
	// Other errors mean a file system without locks, which must still be usable.
	if errors.Is(unix.Flock(int(c.lock.Fd()), unix.LOCK_EX|unix.LOCK_NB), unix.EWOULDBLOCK) {
		return fault.Storef("another process is writing to %s; wait for it to end, or stop it", c.folder)
	}
	return nil
}

// Open locks the folder, restores state from the checkpoint if there is one, and opens the tables.
func (c *Chain) Open(shapes map[string][]int, mapShape []int, state map[string][]float64) (restored bool, err error) {
	if err := c.takeLock(); err != nil {
		return false, err
	}
	c.names = slices.Sorted(maps.Keys(shapes))
	for _, name := range c.names {
		c.tables = append(c.tables, &table{path: filepath.Join(c.folder, name+".npy"), width: double, rowShape: shapes[name]})
	}
	c.kept = &table{path: filepath.Join(c.folder, "maps.npy"), width: single, rowShape: mapShape}
	if restored, err = c.restore(state); err != nil {
		return false, err
	}
	for _, t := range c.everyTable() {
		if err := t.open(); err != nil {
			return false, c.writeFailed(err)
		}
	}
	c.schedule(0)
	return restored, c.writeFailed(syncFolder(filepath.Dir(c.folder)))
}

// everyTable is empty before Open.
func (c *Chain) everyTable() []*table {
	if c.kept == nil {
		return nil
	}
	return append(slices.Clone(c.tables), c.kept)
}

func (c *Chain) restore(state map[string][]float64) (bool, error) {
	file, err := os.Open(c.checkpointPath())
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	} else if err != nil {
		return false, fault.Storef("cannot read the checkpoint: %w", err)
	}
	defer file.Close()
	ledger := make([]float64, ledgerLen+len(c.tables)+2)
	size, err := file.Seek(0, io.SeekEnd)
	if err == nil {
		err = readArrays(file, size, withLedger(state, ledger))
	}
	if err == nil && (ledger[ledgerRun] != float64(c.run) || ledger[ledgerChain] != float64(c.number)) {
		err = errors.New("it belongs to another run or chain")
	}
	if err != nil {
		return false, c.damaged(c.checkpointPath(), err)
	}
	for i, t := range c.tables {
		t.rows, t.crc = int(ledger[ledgerRows]), uint32(ledger[ledgerLen+i])
	}
	c.kept.rows, c.kept.crc = int(ledger[len(ledger)-2]), uint32(ledger[len(ledger)-1])
	for _, t := range c.everyTable() {
		if err := t.verify(); err != nil {
			return false, c.damaged(t.path, err)
		}
	}
	return true, nil
}

func withLedger(state map[string][]float64, ledger []float64) map[string][]float64 {
	all := maps.Clone(state)
	all["ledger"] = ledger
	return all
}

// Append adds a row to each table.
func (c *Chain) Append(rows map[string][]float64) error {
	for i, t := range c.tables {
		if err := t.append(kernel.Bytes(rows[c.names[i]])); err != nil {
			return c.writeFailed(err)
		}
	}
	return nil
}

// Keep adds a map's coefficients to their table.
func (c *Chain) Keep(coefficients []float32) error {
	err := c.kept.append(kernel.Bytes(coefficients))
	if err == nil && c.kept.unsynced > mostUnsynced {
		err = c.kept.commit()
	}
	return c.writeFailed(err)
}

func (c *Chain) schedule(cost time.Duration) {
	wait := c.interval
	if wait == 0 {
		wait = max(leastInterval, intervalPerCost*cost)
	}
	c.next = time.Now().Add(wait)
}

// Due reports whether it is time for a checkpoint.
func (c *Chain) Due(now time.Time) bool { return now.After(c.next) }

// Checkpoint syncs the tables, and only then replaces the checkpoint that counts their rows.
func (c *Chain) Checkpoint(state map[string][]float64, team *parallel.Team) error {
	start := time.Now()
	for _, t := range c.everyTable() {
		if err := t.commit(); err != nil {
			return c.writeFailed(err)
		}
	}
	ledger := []float64{float64(c.run), float64(c.number), float64(c.tables[0].rows)}
	for _, t := range c.tables {
		ledger = append(ledger, float64(t.crc))
	}
	ledger = append(ledger, float64(c.kept.rows), float64(c.kept.crc))
	err := replaceFile(c.checkpointPath(), func(file *os.File) error {
		return writeArrays(&pieceWriter{file: file, team: team}, withLedger(state, ledger), team)
	})
	c.schedule(time.Since(start))
	return c.writeFailed(err)
}

// Close releases the folder. Rows since the last checkpoint are dropped.
func (c *Chain) Close() (err error) {
	for _, t := range c.everyTable() {
		if t.file != nil {
			err = errors.Join(err, t.file.Close())
		}
	}
	if c.lock != nil {
		err = errors.Join(err, c.lock.Close())
	}
	return c.writeFailed(err)
}
