// Package state turns the typed fields that fix a chain's later steps into a checkpoint's named arrays, and back.
package state

// Part is some of one array.
type Part interface {
	appendTo(array []float64) []float64
	takeFrom(array []float64) (rest []float64)
}

// State lists the parts of each array, in order. The names are those of the store's format.
type State map[string][]Part

// Add gives a name to some parts.
func (s State) Add(name string, parts ...Part) { s[name] = parts }

// Arrays returns the present values. An array that is one vector is that vector itself, and not a copy.
func (s State) Arrays() map[string][]float64 {
	arrays := map[string][]float64{}
	for name, parts := range s {
		if vector, alone := parts[0].(Vector); alone && len(parts) == 1 {
			arrays[name] = vector
			continue
		}
		for _, part := range parts {
			arrays[name] = part.appendTo(arrays[name])
		}
	}
	return arrays
}

// Restore sets the fields from what Arrays returned, once those have been filled in.
func (s State) Restore(arrays map[string][]float64) {
	for name, parts := range s {
		rest := arrays[name]
		for _, part := range parts {
			rest = part.takeFrom(rest)
		}
	}
}

// Vector is a Part of any length.
type Vector []float64

func (v Vector) appendTo(array []float64) []float64 { return append(array, v...) }
func (v Vector) takeFrom(array []float64) []float64 { return array[copy(v, array):] }

// Number is the Part that one field makes. A count must be below 2^53.
func Number[T int | float64](field *T) Part { return number[T]{field} }

type number[T int | float64] struct{ field *T }

func (n number[T]) appendTo(array []float64) []float64 { return append(array, float64(*n.field)) }

func (n number[T]) takeFrom(array []float64) []float64 {
	*n.field = T(array[0])
	return array[1:]
}
