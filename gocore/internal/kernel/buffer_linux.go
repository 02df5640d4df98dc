package kernel

import "golang.org/x/sys/unix"

// The transposition between m and rings touches hundreds of pages at once, more than the TLB holds.
func adviseHugePages(values []float64) {
	if 8*len(values) >= 4<<20 {
		_ = unix.Madvise(Bytes(values), unix.MADV_HUGEPAGE) // only a hint
	}
}
