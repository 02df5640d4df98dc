package store

import (
	"bufio"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"slices"

	"almanac/gocore/internal/kernel"
)

// table is a .npy file that grows by rows. Its header counts only rows that are on disk.
type table struct {
	path     string
	rowShape []int
	crc      uint32 // of the rows so far
	file     *os.File
	buffer   *bufio.Writer
}

func (t *table) bytes(rows int) int64 {
	size := 8 * int64(rows)
	for _, n := range t.rowShape {
		size *= int64(n)
	}
	return size
}

// verify checks that the file starts with the rows that the checkpoint counted.
func (t *table) verify(rows int) error {
	file, err := os.Open(t.path)
	if err != nil {
		return err
	}
	defer file.Close()
	shape, err := readHeader(file)
	if err != nil {
		return err
	}
	if len(shape) == 0 || !slices.Equal(shape[1:], t.rowShape) {
		return fmt.Errorf("its shape is %v, and this run has rows of %v", shape, t.rowShape)
	}
	sum := crc32.NewIEEE()
	if read, err := io.CopyN(sum, file, t.bytes(rows)); err != nil {
		return fmt.Errorf("it is truncated, with %d of its %d bytes of draws", read, t.bytes(rows))
	}
	if sum.Sum32() != t.crc {
		return errors.New("its checksum does not match")
	}
	return nil
}

// openAfter drops what a killed run wrote beyond its last checkpoint, and gets ready to append.
func (t *table) openAfter(rows int) (err error) {
	if t.file, err = os.OpenFile(t.path, os.O_RDWR|os.O_CREATE, 0o666); err != nil {
		return err
	}
	t.buffer = bufio.NewWriterSize(t.file, 1<<16)
	if err = t.writeHeader(rows); err == nil {
		err = t.file.Truncate(headerSize + t.bytes(rows))
	}
	if err == nil {
		_, err = t.file.Seek(0, io.SeekEnd)
	}
	return err
}

func (t *table) writeHeader(rows int) error {
	_, err := t.file.WriteAt(header(append([]int{rows}, t.rowShape...)...), 0)
	return err
}

func (t *table) append(row []float64) error {
	t.crc = crc32.Update(t.crc, crc32.IEEETable, kernel.Bytes(row))
	_, err := t.buffer.Write(kernel.Bytes(row))
	return err
}

func (t *table) commit(rows int) (err error) {
	if err = t.buffer.Flush(); err == nil {
		err = t.writeHeader(rows)
	}
	if err == nil {
		err = t.file.Sync()
	}
	return err
}
