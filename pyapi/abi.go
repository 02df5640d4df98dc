// Command pyapi is the shared library behind the Python package. It translates handles, buffers and
// errors, and nothing else.
//
// The C ABI is one call: a command's name, its arguments as JSON, and float64 buffers that NumPy owns.
// The reply is JSON, {"value": …} or {"error": …, "kind": …}, and the caller frees it.
package main

// #include <stdint.h>
// #include <stdlib.h>
import "C"

import (
	"runtime/debug"
	"unsafe"
)

// The heap is a few large arrays with no pointers, so collecting often costs little. By default
// garbage could grow as large as they are.
func init() { debug.SetGCPercent(20) }

func main() {}

//export almanac_call
func almanac_call(name, arguments *C.char, addresses **C.double, lengths *C.int64_t, count C.int) *C.char {
	buffers := make([][]float64, count)
	for i, address := range unsafe.Slice(addresses, count) {
		buffers[i] = unsafe.Slice((*float64)(address), unsafe.Slice(lengths, count)[i])
	}
	return C.CString(string(dispatch(C.GoString(name), []byte(C.GoString(arguments)), buffers)))
}

//export almanac_free
func almanac_free(reply *C.char) { C.free(unsafe.Pointer(reply)) }
