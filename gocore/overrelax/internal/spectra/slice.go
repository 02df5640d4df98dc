package spectra

import "almanac/gocore/internal/random"

// Slice sampling, after Neal (2003, Ann. Statist. 31, 705), for a density whose width is about 1 or less.

const mostSliceSteps, bisections = 40, 7

// stepOut draws a level, and steps out by units a limited number of times.
func stepOut(x float64, logDensity func(float64) float64, stream *random.Stream) (level, lo, hi float64) {
	level, lo = logDensity(x)-stream.Exponential(), x-stream.Uniform()
	hi, down := lo+1, int(mostSliceSteps*stream.Uniform())
	for up := mostSliceSteps - 1 - down; up > 0 && logDensity(hi) > level; up-- {
		hi++
	}
	for ; down > 0 && logDensity(lo) > level; down-- {
		lo--
	}
	return level, lo, hi
}

// sliceSample draws from the slice.
func sliceSample(x float64, logDensity func(float64) float64, stream *random.Stream) float64 {
	level, lo, hi := stepOut(x, logDensity, stream)
	for hi-lo > 1e-12 {
		switch trial := lo + stream.Uniform()*(hi-lo); {
		case logDensity(trial) > level:
			return trial
		case trial < x:
			lo = trial
		default:
			hi = trial
		}
	}
	return x
}

// sliceReflect finds the slice's ends by bisection, and reflects x between them.
func sliceReflect(x float64, logDensity func(float64) float64, stream *random.Stream) float64 {
	level, lo, hi := stepOut(x, logDensity, stream)
	width := 1.0
	for narrow := hi-lo < 1.5; narrow && width > 1e-9 && !(logDensity((lo+hi)/2) > level); width /= 2 {
		if middle := (lo + hi) / 2; x > middle {
			lo = middle
		} else {
			hi = middle
		}
	}
	left, right := lo, hi
	for range bisections {
		if width /= 2; !(logDensity(left+width) > level) {
			left += width
		}
		if !(logDensity(right-width) > level) {
			right -= width
		}
	}
	if trial := left + right - x; lo <= trial && trial <= hi && logDensity(trial) > level {
		return trial
	}
	return x
}
