package main

import (
	"fmt"

	"github.com/mmcloughlin/avo/attr"
	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	avopass "github.com/mmcloughlin/avo/pass"
	"github.com/mmcloughlin/avo/printer"
	"github.com/mmcloughlin/avo/reg"
)

// x86 emits AVX2 (32 bytes a vector) or AVX-512 (64) through avo.
type x86 struct {
	out      *build.Context
	bytes    int
	params   signature
	integers []reg.Register
	labels   int
}

const xmm, ymm, zmm = 16, 32, 64

func newX86(bytes int) *x86 { return &x86{out: build.NewContext(), bytes: bytes} }

func (m *x86) word() int    { return m.params.word }
func (m *x86) width() int   { return m.bytes / m.word() }
func (m *x86) vectors() int { return m.bytes / 2 }

// byWord chooses an instruction's form for the function in hand.
func byWord[F any](m machine, ofDoubles, ofSingles F) F {
	if m.word() == single {
		return ofSingles
	}
	return ofDoubles
}

func (m *x86) assembly() ([]byte, error) {
	file, err := m.out.Result()
	if err == nil {
		err = avopass.Compile.Execute(file)
	}
	if err != nil {
		return nil, err
	}
	return printer.NewGoAsm(printer.Config{Name: "go generate"}).Print(file)
}

func (m *x86) function(name string, params signature, body func()) {
	m.out.Function(name)
	m.out.Attributes(attr.NOSPLIT)
	m.out.SignatureExpr("func" + params.String())
	m.params, m.labels = params, 0
	body()
	m.out.VZEROUPPER()
	m.out.RET()
}

func sized(v vector, bytes int) reg.Register {
	spec := map[int]reg.Spec{xmm: reg.S128, ymm: reg.S256, zmm: reg.S512}[bytes]
	return reg.Vector.Lookup(reg.Index(v), spec)
}

func (m *x86) v(v vector) reg.Register { return sized(v, m.bytes) }

func (m *x86) mem(a address) operand.Mem {
	return operand.Mem{Base: m.integers[a.base], Disp: m.word() * a.offset}
}

func (m *x86) keep(r reg.Register) integer {
	m.integers = append(m.integers, r)
	return integer(len(m.integers) - 1)
}

func (m *x86) pointer(s string) integer {
	return m.keep(m.out.Load(m.out.Param(s).Base(), m.out.GP64()))
}
func (m *x86) length(s string) integer   { return m.keep(m.out.Load(m.out.Param(s).Len(), m.out.GP64())) }
func (m *x86) argument(s string) integer { return m.keep(m.out.Load(m.out.Param(s), m.out.GP64())) }

func (m *x86) clone(r integer) integer {
	twin := m.out.GP64()
	m.out.MOVQ(m.integers[r], twin)
	return m.keep(twin)
}

func (m *x86) move(dst, src integer)         { m.out.MOVQ(m.integers[src], m.integers[dst]) }
func (m *x86) set(r integer, value int)      { m.out.MOVQ(operand.I32(value), m.integers[r]) }
func (m *x86) offset(r integer, by int)      { m.out.ADDQ(operand.I32(by), m.integers[r]) }
func (m *x86) advance(r integer, words int)  { m.offset(r, m.word()*words) }
func (m *x86) shiftLeft(r integer, bits int) { m.out.SHLQ(operand.U8(bits), m.integers[r]) }

func (m *x86) advanceBy(r, words integer) {
	m.out.LEAQ(operand.Mem{Base: m.integers[r], Index: m.integers[words], Scale: uint8(m.word())}, m.integers[r])
}

func (m *x86) loadInteger(dst integer, from address) { m.out.MOVQ(m.mem(from), m.integers[dst]) }

func (m *x86) locate(dst integer, slice, stride string, row address) {
	m.out.Load(m.out.Param(stride), m.integers[dst])
	m.out.IMULQ(m.mem(row), m.integers[dst])
	m.out.LEAQ(operand.Mem{Base: m.integers[m.pointer(slice)], Index: m.integers[dst], Scale: uint8(m.word())}, m.integers[dst])
}

func (m *x86) while(count integer, step int, body func()) {
	m.labels++
	top, test := fmt.Sprint("loop", m.labels), fmt.Sprint("test", m.labels)
	m.out.JMP(operand.LabelRef(test))
	m.out.Label(top)
	body()
	m.out.Label(test)
	m.out.SUBQ(operand.U8(step), m.integers[count])
	m.out.JGE(operand.LabelRef(top))
	m.out.ADDQ(operand.U8(step), m.integers[count])
}

func (m *x86) load(dst vector, from address) { m.out.VMOVUPD(m.mem(from), m.v(dst)) }
func (m *x86) store(to address, v vector)    { m.out.VMOVUPD(m.v(v), m.mem(to)) }
func (m *x86) prefetch(from address)         { m.out.PREFETCHT1(m.mem(from)) }
func (m *x86) zero(dst vector)               { m.out.VXORPD(m.v(dst), m.v(dst), m.v(dst)) }
func (m *x86) root(v vector)                 { byWord(m, m.out.VSQRTPD, m.out.VSQRTPS)(m.v(v), m.v(v)) }

func (m *x86) loadOne(dst vector, from address) {
	byWord(m, m.out.VMOVSD, m.out.VMOVSS)(m.mem(from), sized(dst, xmm))
}

func (m *x86) storeOne(to address, v vector) {
	byWord(m, m.out.VMOVSD, m.out.VMOVSS)(sized(v, xmm), m.mem(to))
}

func (m *x86) broadcast(dst vector, from address) {
	byWord(m, m.out.VBROADCASTSD, m.out.VBROADCASTSS)(m.mem(from), m.v(dst))
}

func (m *x86) arithmetic(ofDoubles, ofSingles func(...operand.Op), dst, a, b vector) {
	byWord(m, ofDoubles, ofSingles)(m.v(b), m.v(a), m.v(dst))
}

func (m *x86) add(dst, a, b vector)    { m.arithmetic(m.out.VADDPD, m.out.VADDPS, dst, a, b) }
func (m *x86) sub(dst, a, b vector)    { m.arithmetic(m.out.VSUBPD, m.out.VSUBPS, dst, a, b) }
func (m *x86) mul(dst, a, b vector)    { m.arithmetic(m.out.VMULPD, m.out.VMULPS, dst, a, b) }
func (m *x86) mulAdd(dst, a, b vector) { m.arithmetic(m.out.VFMADD231PD, m.out.VFMADD231PS, dst, a, b) }
func (m *x86) mulSub(dst, a, b vector) {
	m.arithmetic(m.out.VFNMADD231PD, m.out.VFNMADD231PS, dst, a, b)
}

func (m *x86) broadcastPair(dst vector, from address) {
	if m.bytes == zmm {
		m.out.VBROADCASTF64X2(m.mem(from), m.v(dst))
	} else {
		m.out.VBROADCASTF128(m.mem(from), m.v(dst))
	}
}

func (m *x86) pick(dst, a vector, i int, b vector, j int) {
	m.out.VSHUFPD(operand.U8(0x55*(i+2*j)), m.v(b), m.v(a), m.v(dst))
}

func (m *x86) interleave(dst, a, b vector, piece, i int) {
	switch bytes := piece * m.word(); {
	case bytes == single: // a's two values and b's two, then the middle ones exchanged
		m.out.VSHUFPS(operand.U8(0x88+0x55*i), m.v(b), m.v(a), m.v(dst))
		m.out.VSHUFPS(operand.U8(0xD8), m.v(dst), m.v(dst), m.v(dst))
	case bytes == double:
		m.pick(dst, a, i, b, i)
	case m.bytes == ymm:
		m.out.VPERM2F128(operand.U8(0x20+0x11*i), m.v(b), m.v(a), m.v(dst))
	case bytes == ymm:
		m.out.VSHUFF64X2(operand.U8(0x44+0xAA*i), m.v(b), m.v(a), m.v(dst))
	default: // as for singles
		m.out.VSHUFF64X2(operand.U8(0x88+0x55*i), m.v(b), m.v(a), m.v(dst))
		m.out.VSHUFF64X2(operand.U8(0xD8), m.v(dst), m.v(dst), m.v(dst))
	}
}

func (m *x86) storePairTotal(to address, v, spare vector) {
	add, total, other := byWord(m, m.out.VADDPD, m.out.VADDPS), sized(v, xmm), sized(spare, xmm)
	if m.bytes == zmm {
		m.out.VEXTRACTF64X4(operand.U8(1), m.v(v), sized(spare, ymm))
		add(sized(spare, ymm), sized(v, ymm), sized(v, ymm))
	}
	m.out.VEXTRACTF128(operand.U8(1), sized(v, ymm), other)
	add(other, total, total)
	if m.word() == single {
		m.out.VMOVHLPS(total, total, other)
		add(other, total, total)
		m.out.VCVTPS2PD(total, total)
	}
	m.out.VMOVUPD(total, m.mem(to))
}

func (m *x86) storeSingles(to address, v, spare vector) {
	narrow := sized(spare, m.bytes/2)
	if m.bytes == zmm {
		m.out.VCVTPD2PS(m.v(v), narrow)
	} else {
		m.out.VCVTPD2PSY(m.v(v), narrow)
	}
	m.out.VMOVUPS(narrow, m.mem(to))
}

func (m *x86) loadRepeated(dst vector, from address, i int) {
	[]func(...operand.Op){m.out.VMOVSLDUP, m.out.VMOVSHDUP}[i](m.mem(from), m.v(dst))
}

func (m *x86) loadHalves(dst vector, first, second address) {
	if m.bytes < zmm {
		m.load(dst, first)
		return
	}
	m.out.VMOVUPS(m.mem(first), sized(dst, ymm))
	m.out.VINSERTF64X4(operand.U8(1), m.mem(second), m.v(dst), m.v(dst))
}

func (m *x86) storeHalves(first, second address, v vector) {
	m.out.VMOVUPS(sized(v, ymm), m.mem(first))
	if m.bytes == zmm {
		m.out.VEXTRACTF64X4(operand.U8(1), m.v(v), m.mem(second))
	}
}
