package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"strings"

	"codeberg.org/sbinet/npyio/npy"

	"almanac/gocore/fault"
)

// Every header has this size, so that a table's can be rewritten as it grows, which npyio's writer cannot do.
const headerSize = 128

var headerStart = binary.LittleEndian.AppendUint16(append(npy.Magic[:], 1, 0), headerSize-10)

// The bytes of a value.
const (
	single = 4
	double = 8
)

// header describes floats of that width, in C order.
func header(width int, shape ...int) []byte {
	var sizes strings.Builder
	for _, n := range shape {
		fmt.Fprintf(&sizes, "%d, ", n)
	}
	text := fmt.Sprintf("{'descr': '<f%d', 'fortran_order': False, 'shape': (%s), }", width, strings.TrimSpace(sizes.String()))
	return fmt.Appendf(bytes.Clone(headerStart), "%-*s\n", headerSize-len(headerStart)-1, text)
}

var errHeader = errors.New("it has no valid .npy header for floats of the right width")

// readHeader returns the shape.
func readHeader(r io.Reader, width int) (shape []int, err error) {
	raw := make([]byte, headerSize)
	if _, err := io.ReadFull(r, raw); err != nil || !bytes.HasPrefix(raw, headerStart) {
		return nil, errHeader
	}
	var parsed *npy.Reader
	err = fault.Guard(func() (err error) { // npyio panics on some malformed headers
		parsed, err = npy.NewReader(bytes.NewReader(raw))
		return err
	})
	if err != nil || strings.Trim(parsed.Header.Descr.Type, "'") != fmt.Sprint("<f", width) || parsed.Header.Descr.Fortran {
		return nil, errHeader
	}
	return parsed.Header.Descr.Shape, nil
}
