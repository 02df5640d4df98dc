package kernel

import "unsafe"

const cacheLine = 64

// NewBuffer returns n zeros that start on a cache line, in huge pages where that helps.
func NewBuffer(n int) []float64 {
	buffer := Untouched(n)
	clear(buffer) // takes the page faults now, not in some later step
	return buffer
}

// Untouched is NewBuffer without its page faults.
func Untouched(n int) []float64 {
	raw := make([]float64, n+cacheLine/8)
	skip := int(-uintptr(unsafe.Pointer(&raw[0])) % cacheLine / 8)
	adviseHugePages(raw)
	return raw[skip : skip+n : skip+n]
}

// Bytes views the memory of values.
func Bytes[T Float](values []T) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(values))), int(unsafe.Sizeof(T(0)))*len(values))
}

// Grown returns the buffer at length n, or a new one if it is too short.
func Grown(buffer []float64, n int) []float64 {
	if cap(buffer) < n {
		return NewBuffer(n)
	}
	return buffer[:n]
}
