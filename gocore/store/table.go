package store

import (
	"bufio"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"slices"
)

// table is a .npy file that grows by rows. Its header counts only rows that are on disk.
type table struct {
	path     string
	width    int // of a value, in bytes
	rowShape []int
	rows     int
	crc      uint32 // of those rows
	unsynced int    // bytes
	file     *os.File
	buffer   *bufio.Writer
}

func (t *table) bytes() int64 {
	size := int64(t.width) * int64(t.rows)
	for _, n := range t.rowShape {
		size *= int64(n)
	}
	return size
}

// verify checks that the file starts with the rows that the checkpoint counted.
func (t *table) verify() error {
	file, err := os.Open(t.path)
	if err != nil {
		return err
	}
	defer file.Close()
	shape, err := readHeader(file, t.width)
	if err != nil {
		return err
	}
	if len(shape) == 0 || !slices.Equal(shape[1:], t.rowShape) {
		return fmt.Errorf("its shape is %v, and this run has rows of %v", shape, t.rowShape)
	}
	sum := crc32.NewIEEE()
	if read, err := io.CopyN(sum, file, t.bytes()); err != nil {
		return fmt.Errorf("it is truncated, with %d of its %d bytes of draws", read, t.bytes())
	}
	if sum.Sum32() != t.crc {
		return errors.New("its checksum does not match")
	}
	return nil
}

// open drops what a killed run wrote beyond its last checkpoint, and gets ready to append.
func (t *table) open() (err error) {
	if t.file, err = os.OpenFile(t.path, os.O_RDWR|os.O_CREATE, 0o666); err != nil {
		return err
	}
	t.buffer, t.unsynced = bufio.NewWriterSize(t.file, 1<<16), headerSize
	if err = t.writeHeader(); err == nil {
		err = t.file.Truncate(headerSize + t.bytes())
	}
	if err == nil {
		_, err = t.file.Seek(0, io.SeekEnd)
	}
	return err
}

func (t *table) writeHeader() error {
	_, err := t.file.WriteAt(header(t.width, append([]int{t.rows}, t.rowShape...)...), 0)
	return err
}

func (t *table) append(row []byte) error {
	t.crc = crc32.Update(t.crc, crc32.IEEETable, row)
	t.rows++
	t.unsynced += len(row)
	_, err := t.buffer.Write(row)
	return err
}

func (t *table) commit() (err error) {
	if t.unsynced == 0 {
		return nil
	}
	if err = t.buffer.Flush(); err == nil {
		err = t.writeHeader()
	}
	if err == nil {
		err = t.file.Sync()
	}
	t.unsynced = 0
	return err
}
