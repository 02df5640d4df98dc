package store

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"almanac/gocore/fault"
)

// Format is the newest layout that this package reads and writes. The Python package migrates a chain of an older one first.
const Format = 4

// The settings list the draws that give maps, which for an early release's run is one in 13 of any length.
const maxManifestBytes = 256 << 20

// Manifest is the part of manifest.json that a chain needs. The Python package writes it.
type Manifest struct {
	Format   int
	Run      int64 // a random number below 2^53, which the run's checkpoints repeat
	Settings json.RawMessage
}

// ReadManifest reads the manifest of the store in a folder.
func ReadManifest(folder string) (*Manifest, error) {
	path := filepath.Join(folder, "manifest.json")
	file, err := os.Open(path)
	if err != nil {
		return nil, fault.Storef("cannot open the store: %w", err)
	}
	defer file.Close()
	manifest, err := parseManifest(file)
	if err != nil {
		return nil, fault.Storef("cannot use %s: %w", path, err)
	}
	return manifest, nil
}

func parseManifest(r io.Reader) (*Manifest, error) {
	var m Manifest
	if err := json.NewDecoder(io.LimitReader(r, maxManifestBytes)).Decode(&m); err != nil {
		return nil, fmt.Errorf("it is damaged (%w); restore it from a backup", err)
	}
	if m.Format > Format {
		return nil, fmt.Errorf("it has format %d, and this release reads up to %d; upgrade Almanac", m.Format, Format)
	}
	if m.Format < 1 || m.Run < 0 || m.Run >= 1<<53 || m.Settings == nil {
		return nil, errors.New("it lacks a format, a run number or settings; restore it from a backup")
	}
	return &m, nil
}
