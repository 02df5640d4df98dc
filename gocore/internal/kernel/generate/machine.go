package main

import "slices"

// These mirror the constants of package kernel, which does not build until this program has run.
const (
	lanes      = 8
	blockRings = 2 * lanes
	point      = 2 * lanes
	phase      = 4 * lanes
	tileRows   = 8
	cacheLine  = 64 // bytes
)

// A word is one value of a kernel. These are its sizes, in bytes.
const double, single = 8, 4

type (
	vector  int // a SIMD register
	integer int // a general register
)

// address is a pointer plus an offset in words.
type address struct {
	base   integer
	offset int
}

func (r integer) at(offset int) address { return address{r, offset} }

// signature names a kernel's parameters: slices first, then int. The slices hold its words, but for those of the other width.
type signature struct {
	slices, ints, others []string
	word                 int
}

// machine is what the kernels ask of an instruction set.
type machine interface {
	word() int  // of the function in hand
	width() int // words in a vector
	vectors() int
	function(name string, params signature, body func())

	pointer(slice string) integer
	length(slice string) integer
	argument(name string) integer
	clone(r integer) integer
	move(dst, src integer)
	advance(r integer, words int)
	set(r integer, value int)
	offset(r integer, by int) // of a count, where advance is of a pointer
	advanceBy(r, words integer)
	shiftLeft(r integer, bits int)
	loadInteger(dst integer, from address)
	// locate points dst at a slice's row, whose number is at an address and whose stride is an argument.
	locate(dst integer, slice, stride string, row address)
	// while runs body for as long as count can be lowered by step without going negative.
	while(count integer, step int, body func())

	load(dst vector, from address)
	store(to address, v vector)
	loadOne(dst vector, from address)
	storeOne(to address, v vector)
	broadcast(dst vector, from address)
	broadcastPair(dst vector, from address)
	pick(dst, a vector, i int, b vector, j int) // in every pair of doubles, a's element i and b's element j
	// interleave takes, from every two pieces of so many lanes, a's piece i and then b's. dst may be a.
	interleave(dst, a, b vector, piece, i int)
	// storePairTotal stores the sum of v's pairs as two doubles. It spoils both registers.
	storePairTotal(to address, v, spare vector)
	storeSingles(to address, v, spare vector)     // of doubles, in half as many words
	loadRepeated(dst vector, from address, i int) // of singles: in every pair of lanes, its element i
	// A vector of a whole block of singles lies in two half blocks. Any other ignores the second address.
	loadHalves(dst vector, first, second address)
	storeHalves(first, second address, v vector)
	prefetch(from address)
	zero(dst vector)
	root(v vector) // in place
	add(dst, a, b vector)
	sub(dst, a, b vector)
	mul(dst, a, b vector)    // only b may be a broadcast value
	mulAdd(dst, a, b vector) // dst += a·b
	mulSub(dst, a, b vector) // dst −= a·b
}

// assembler hands out a machine's vector registers.
type assembler struct {
	machine
	busy []bool
}

func (a *assembler) take() vector {
	free := slices.Index(a.busy, false)
	if free < 0 {
		panic("out of vector registers")
	}
	a.busy[free] = true
	return vector(free)
}

func (a *assembler) loaded(from address) vector {
	v := a.take()
	a.load(v, from)
	return v
}

func (a *assembler) free(vs ...vector) {
	for _, v := range vs {
		a.busy[v] = false
	}
}

// scope frees the registers that body takes.
func (a *assembler) scope(body func()) {
	before := slices.Clone(a.busy)
	body()
	a.busy = before
}

// acrossLanes emits body once for each vector of a half block.
func (a *assembler) acrossLanes(body func(lane int)) {
	for lane := 0; lane < lanes; lane += a.width() {
		a.scope(func() { body(lane) })
	}
}
