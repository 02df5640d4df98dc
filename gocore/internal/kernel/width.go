package kernel

import "unsafe"

// Float is the two widths of a value.
type Float interface{ float32 | float64 }

func isSingle[T Float]() bool { return unsafe.Sizeof(T(0)) == 4 }

// For returns the kernels in use at one width.
func For[T Float]() *Rings[T] { return ringsOf[T](Active) }

func ringsOf[T Float](s *Set) *Rings[T] {
	if isSingle[T]() {
		return (*Rings[T])(unsafe.Pointer(&s.Single))
	}
	return (*Rings[T])(unsafe.Pointer(&s.Double))
}

// View is the memory of a buffer, as values of either width.
func View[T, U Float](buffer []U) []T {
	count := uintptr(len(buffer)) * unsafe.Sizeof(U(0)) / unsafe.Sizeof(T(0))
	return unsafe.Slice((*T)(unsafe.Pointer(unsafe.SliceData(buffer))), count)
}

// Table is the same values at both widths, or at one alone.
type Table struct {
	Double []float64
	Single []float32
}

// NewTable keeps the values, and a rounded copy.
func NewTable(values []float64) Table { return Table{values, Rounded(values, 1)} }

// Rounded returns the values times a scale, as singles in a new buffer.
func Rounded(values []float64, scale float64) []float32 {
	singles := View[float32](NewBuffer((len(values) + 1) / 2))[:len(values)]
	narrowGo(singles, values, []float64{scale})
	return singles
}

// Values are those of a table at one width.
func Values[T Float](t *Table) []T {
	if isSingle[T]() {
		return View[T](t.Single)
	}
	return View[T](t.Double)
}
