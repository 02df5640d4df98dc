package store

import (
	"archive/zip"
	"cmp"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"syscall"

	"almanac/gocore/internal/kernel"
	"almanac/gocore/parallel"
)

// An entry's sizes may pass 4 GB. Zip allows that from version 4.5, with a flag that puts them after its data.
const zipVersion, sizesFollow = 45, 0x8

// writeArrays writes an uncompressed .npz, whose entries each carry a CRC-32.
func writeArrays(w io.Writer, arrays map[string][]float64, team *parallel.Team) error {
	names := slices.Sorted(maps.Keys(arrays))
	headers := make([]zip.FileHeader, len(names))
	team.Run(len(names), func(_, i int) {
		values := arrays[names[i]]
		size := uint64(headerSize + double*len(values))
		headers[i] = zip.FileHeader{
			Name: names[i] + ".npy", Method: zip.Store, ReaderVersion: zipVersion, Flags: sizesFollow,
			CompressedSize64: size, UncompressedSize64: size,
			CRC32: crc32.Update(crc32.ChecksumIEEE(header(double, len(values))), crc32.IEEETable, kernel.Bytes(values)),
		}
	})
	archive := zip.NewWriter(w)
	for i, name := range names {
		entry, err := archive.CreateRaw(&headers[i])
		if err != nil {
			return err
		}
		for _, part := range [][]byte{header(double, len(arrays[name])), kernel.Bytes(arrays[name])} {
			if _, err := entry.Write(part); err != nil {
				return err
			}
		}
	}
	return archive.Close()
}

const pieceBytes = 1 << 22

// pieceWriter appends to a file, with long runs in pieces side by side.
type pieceWriter struct {
	file io.WriterAt
	size int64
	team *parallel.Team
}

func (w *pieceWriter) Write(data []byte) (int, error) {
	pieces := slices.Collect(slices.Chunk(data, pieceBytes))
	failures := make([]error, len(pieces))
	w.team.Run(len(pieces), func(_, i int) { _, failures[i] = w.file.WriteAt(pieces[i], w.size+int64(i)*pieceBytes) })
	if err := cmp.Or(failures...); err != nil {
		return 0, err
	}
	w.size += int64(len(data))
	return len(data), nil
}

// readArrays fills the given arrays, so the file never decides how much is allocated.
func readArrays(r io.ReaderAt, size int64, arrays map[string][]float64) error {
	archive, err := zip.NewReader(r, size)
	if err != nil {
		return err
	}
	for _, name := range slices.Sorted(maps.Keys(arrays)) {
		at := slices.IndexFunc(archive.File, func(f *zip.File) bool { return f.Name == name+".npy" && f.Method == zip.Store })
		if at < 0 {
			return fmt.Errorf("it has no array %q", name)
		}
		if err := readEntry(archive.File[at], arrays[name]); err != nil {
			return fmt.Errorf("array %q: %w", name, err)
		}
	}
	return nil
}

func readEntry(file *zip.File, values []float64) error {
	entry, err := file.Open()
	if err != nil {
		return err
	}
	defer entry.Close()
	shape, err := readHeader(entry, double)
	if err != nil {
		return err
	}
	if !slices.Equal(shape, []int{len(values)}) {
		return fmt.Errorf("its shape is %v, and this run needs [%d]", shape, len(values))
	}
	if _, err := io.ReadFull(entry, kernel.Bytes(values)); err != nil {
		return err
	}
	_, err = io.Copy(io.Discard, entry) // reaching the end checks the CRC
	return err
}

// replaceFile leaves either the old file or the whole new one, whenever the process or the machine dies.
func replaceFile(path string, write func(*os.File) error) error {
	partial := path + ".partial"
	file, err := os.Create(partial)
	if err != nil {
		return err
	}
	if err = write(file); err == nil {
		err = file.Sync()
	}
	if err = errors.Join(err, file.Close()); err == nil {
		err = os.Rename(partial, path)
	}
	if err != nil {
		_ = os.Remove(partial) // frees the space; the first error is the one to report
		return err
	}
	return syncFolder(filepath.Dir(path))
}

func syncFolder(path string) error {
	folder, err := os.Open(path)
	if err != nil {
		return err
	}
	if err = folder.Sync(); errors.Is(err, syscall.EINVAL) || errors.Is(err, errors.ErrUnsupported) {
		err = nil // some network file systems cannot
	}
	return errors.Join(err, folder.Close())
}
