package main

import (
	"bytes"
	"fmt"
	"slices"
)

// neon writes Go's arm64 assembly as text. A broadcast stays in lane 0, for the by-element
// multiplies to read. Go's assembler lacks most of those, so arithmetic is encoded by hand.
type neon struct {
	text     bytes.Buffer
	params   signature
	inLane0  [32]bool
	integers int
	labels   int
}

// Encodings for two float64 lanes, from the Arm A64 instruction set reference. Those for four float32 lanes lack this bit.
const doubleBit = 1 << 22

var (
	byVector = map[string]uint32{
		"FADD": 0x4E60D400, "FSUB": 0x4EE0D400,
		"FMUL": 0x6E60DC00, "FMLA": 0x4E60CC00, "FMLS": 0x4EE0CC00,
	}
	byElement = map[string]uint32{"FMUL": 0x4FC09000, "FMLA": 0x4FC01000, "FMLS": 0x4FC05000}
)

// General registers are handed out in rotation; no kernel keeps one for longer than a turn.
const neonIntegers = 16

// Pointers and integers take so many bytes.
const slot = 8

func (m *neon) word() int    { return m.params.word }
func (m *neon) width() int   { return 16 / m.word() }
func (m *neon) vectors() int { return 32 }

func (m *neon) assembly() ([]byte, error) {
	return append([]byte(header+"\n#include \"textflag.h\"\n"), m.text.Bytes()...), nil
}

func (m *neon) emit(format string, args ...any) { fmt.Fprintf(&m.text, "\t"+format+"\n", args...) }

func (m *neon) function(name string, params signature, body func()) {
	m.params, m.integers, m.labels = params, 0, 0
	size := slot * (3*len(params.slices) + len(params.ints))
	fmt.Fprintf(&m.text, "\n// func %s%s\nTEXT ·%[1]s(SB), NOSPLIT, $0-%[3]d\n", name, params, size)
	body()
	m.emit("RET")
}

func (m *neon) fresh(source string) integer {
	r := integer(m.integers % neonIntegers)
	m.integers++
	m.emit("MOVD %s, R%d", source, r)
	return r
}

func (m *neon) base(s string) string {
	return fmt.Sprintf("%s_base+%d(FP)", s, slot*3*slices.Index(m.params.slices, s))
}

func (m *neon) number(s string) string {
	return fmt.Sprintf("%s+%d(FP)", s, slot*(3*len(m.params.slices)+slices.Index(m.params.ints, s)))
}

func (m *neon) pointer(s string) integer  { return m.fresh(m.base(s)) }
func (m *neon) argument(s string) integer { return m.fresh(m.number(s)) }

func (m *neon) length(s string) integer {
	return m.fresh(fmt.Sprintf("%s_len+%d(FP)", s, slot*(3*slices.Index(m.params.slices, s)+1)))
}

func (m *neon) loadInteger(dst integer, from address) { m.emit("MOVD %s, R%d", m.mem(from), dst) }

func (m *neon) locate(dst integer, slice, stride string, row address) {
	const spare = neonIntegers
	m.loadInteger(spare, row)
	m.emit("MOVD %s, R%d", m.number(stride), dst)
	m.emit("MUL R%d, R%d", dst, spare)
	m.emit("MOVD %s, R%d", m.base(slice), dst)
	m.advanceBy(dst, spare)
}

func (m *neon) clone(r integer) integer      { return m.fresh(fmt.Sprint("R", int(r))) }
func (m *neon) move(dst, src integer)        { m.emit("MOVD R%d, R%d", src, dst) }
func (m *neon) set(r integer, value int)     { m.emit("MOVD $%d, R%d", value, r) }
func (m *neon) offset(r integer, by int)     { m.emit("ADD $%d, R%d", by, r) }
func (m *neon) advance(r integer, words int) { m.offset(r, m.word()*words) }
func (m *neon) advanceBy(r, words integer) {
	m.emit("ADD R%d<<%d, R%d, R%[3]d", words, byWord(m, 3, 2), r)
}
func (m *neon) shiftLeft(r integer, bits int) { m.emit("LSL $%d, R%d", bits, r) }

func (m *neon) while(count integer, step int, body func()) {
	m.labels++
	label := m.labels
	fmt.Fprintf(&m.text, "\tB test%d\nloop%[1]d:\n", label)
	body()
	fmt.Fprintf(&m.text, "test%d:\n", label)
	m.emit("SUBS $%d, R%d", step, count)
	m.emit("BGE loop%d", label)
	m.emit("ADD $%d, R%d", step, count)
}

func (m *neon) mem(a address) string { return fmt.Sprintf("%d(R%d)", m.word()*a.offset, a.base) }

func (m *neon) moveOne() string { return byWord(m, "FMOVD", "FMOVS") }

func (m *neon) read(instruction string, dst vector, from address, broadcast bool) {
	m.emit("%s %s, F%d", instruction, m.mem(from), dst)
	m.inLane0[dst] = broadcast
}

func (m *neon) load(dst vector, from address)      { m.read("FMOVQ", dst, from, false) }
func (m *neon) loadOne(dst vector, from address)   { m.read(m.moveOne(), dst, from, false) }
func (m *neon) broadcast(dst vector, from address) { m.read(m.moveOne(), dst, from, true) }
func (m *neon) store(to address, v vector)         { m.emit("FMOVQ F%d, %s", v, m.mem(to)) }
func (m *neon) storeOne(to address, v vector)      { m.emit("%s F%d, %s", m.moveOne(), v, m.mem(to)) }
func (m *neon) prefetch(from address)              { m.emit("PRFM %s, PLDL2KEEP", m.mem(from)) }

func (m *neon) zero(dst vector) {
	m.emit("VEOR V%d.B16, V%[1]d.B16, V%[1]d.B16", dst)
	m.inLane0[dst] = false
}

func (m *neon) root(v vector) {
	m.emit("WORD $%#08x // FSQRT V%d.D2, V%[2]d.D2", 0x6EE1F800|uint32(v<<5|v), v)
}

func (m *neon) arithmetic(name string, dst, a, b vector) {
	all, first := byWord(m, "D2", "S4"), byWord(m, "D[0]", "S[0]")
	code, form := byVector[name], all
	if m.inLane0[b] {
		code, form = byElement[name], first
	}
	if code == 0 || m.inLane0[a] {
		panic(name + " cannot take a broadcast value there")
	}
	if m.inLane0[dst] && (name == "FMLA" || name == "FMLS") {
		m.emit("VDUP V%d.%s, V%[1]d.%[3]s", dst, first, all)
	}
	m.inLane0[dst] = false
	code = byWord(m, code, code&^doubleBit) | uint32(b<<16|a<<5|dst)
	m.emit("WORD $%#08x // %s V%d.%s, V%d.%s, V%d.%[6]s", code, name, b, form, a, all, dst)
}

func (m *neon) add(dst, a, b vector)    { m.arithmetic("FADD", dst, a, b) }
func (m *neon) sub(dst, a, b vector)    { m.arithmetic("FSUB", dst, a, b) }
func (m *neon) mul(dst, a, b vector)    { m.arithmetic("FMUL", dst, a, b) }
func (m *neon) mulAdd(dst, a, b vector) { m.arithmetic("FMLA", dst, a, b) }
func (m *neon) mulSub(dst, a, b vector) { m.arithmetic("FMLS", dst, a, b) }

func (m *neon) broadcastPair(dst vector, from address)  { m.load(dst, from) }
func (m *neon) loadHalves(dst vector, first, _ address) { m.load(dst, first) }
func (m *neon) storeHalves(first, _ address, v vector)  { m.store(first, v) }

func (m *neon) storePairTotal(to address, v, spare vector) {
	if m.word() == single {
		m.pick(spare, v, 1, v, 1)
		m.add(v, v, spare)
		m.emit("WORD $%#08x // FCVTL V%d.S2, V%[2]d.D2", 0x0E617800|uint32(v<<5|v), v)
	}
	m.store(to, v)
}

func (m *neon) storeSingles(to address, v, spare vector) {
	m.emit("WORD $%#08x // FCVTN V%d.D2, V%d.S2", 0x0E616800|uint32(v<<5|spare), v, spare)
	m.storeOne(to, spare)
}

func (m *neon) loadRepeated(dst vector, from address, i int) {
	m.load(dst, from)
	m.interleave(dst, dst, dst, 1, i)
}

func (m *neon) interleave(dst, a, b vector, piece, i int) {
	if piece*m.word() == double {
		m.pick(dst, a, i, b, i)
		return
	}
	m.inLane0[dst] = false
	m.emit("VTRN%d V%d.S4, V%d.S4, V%d.S4", i+1, b, a, dst)
}

// pick may overwrite a, but not b unless that is a.
func (m *neon) pick(dst, a vector, i int, b vector, j int) {
	m.inLane0[dst] = false
	switch {
	case i == j:
		m.emit("VZIP%d V%d.D2, V%d.D2, V%d.D2", i+1, b, a, dst)
	case i == 1:
		m.emit("VEXT $8, V%d.B16, V%d.B16, V%d.B16", b, a, dst)
	default:
		m.emit("VMOV V%d.B16, V%d.B16", a, dst)
		m.emit("VMOV V%d.D[1], V%d.D[1]", b, dst)
	}
}
