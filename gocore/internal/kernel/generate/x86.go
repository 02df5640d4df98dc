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

// x86 emits AVX2 (4 values a vector) or AVX-512 (8) through avo.
type x86 struct {
	out      *build.Context
	values   int
	integers []reg.Register
	labels   int
}

func newX86(values int) *x86 { return &x86{out: build.NewContext(), values: values} }

func (m *x86) width() int   { return m.values }
func (m *x86) vectors() int { return 4 * m.values }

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
	m.labels = 0
	body()
	m.out.VZEROUPPER()
	m.out.RET()
}

func sized(v vector, values int) reg.Register {
	spec := map[int]reg.Spec{2: reg.S128, 4: reg.S256, 8: reg.S512}[values]
	return reg.Vector.Lookup(reg.Index(v), spec)
}

func (m *x86) v(v vector) reg.Register { return sized(v, m.values) }

func (m *x86) mem(a address) operand.Mem {
	return operand.Mem{Base: m.integers[a.base], Disp: word * a.offset}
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
func (m *x86) advance(r integer, words int)  { m.offset(r, word*words) }
func (m *x86) shiftLeft(r integer, bits int) { m.out.SHLQ(operand.U8(bits), m.integers[r]) }

func (m *x86) advanceBy(r, words integer) {
	m.out.LEAQ(operand.Mem{Base: m.integers[r], Index: m.integers[words], Scale: word}, m.integers[r])
}

func (m *x86) loadInteger(dst integer, from address) { m.out.MOVQ(m.mem(from), m.integers[dst]) }

func (m *x86) locate(dst integer, slice, stride string, row address) {
	m.out.Load(m.out.Param(stride), m.integers[dst])
	m.out.IMULQ(m.mem(row), m.integers[dst])
	m.out.LEAQ(operand.Mem{Base: m.integers[m.pointer(slice)], Index: m.integers[dst], Scale: word}, m.integers[dst])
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

func (m *x86) load(dst vector, from address)      { m.out.VMOVUPD(m.mem(from), m.v(dst)) }
func (m *x86) store(to address, v vector)         { m.out.VMOVUPD(m.v(v), m.mem(to)) }
func (m *x86) loadOne(dst vector, from address)   { m.out.VMOVSD(m.mem(from), sized(dst, 2)) }
func (m *x86) storeOne(to address, v vector)      { m.out.VMOVSD(sized(v, 2), m.mem(to)) }
func (m *x86) broadcast(dst vector, from address) { m.out.VBROADCASTSD(m.mem(from), m.v(dst)) }
func (m *x86) prefetch(from address)              { m.out.PREFETCHT1(m.mem(from)) }
func (m *x86) zero(dst vector)                    { m.out.VXORPD(m.v(dst), m.v(dst), m.v(dst)) }
func (m *x86) root(v vector)                      { m.out.VSQRTPD(m.v(v), m.v(v)) }
func (m *x86) add(dst, a, b vector)               { m.out.VADDPD(m.v(b), m.v(a), m.v(dst)) }
func (m *x86) sub(dst, a, b vector)               { m.out.VSUBPD(m.v(b), m.v(a), m.v(dst)) }
func (m *x86) mul(dst, a, b vector)               { m.out.VMULPD(m.v(b), m.v(a), m.v(dst)) }
func (m *x86) mulAdd(dst, a, b vector)            { m.out.VFMADD231PD(m.v(b), m.v(a), m.v(dst)) }
func (m *x86) mulSub(dst, a, b vector)            { m.out.VFNMADD231PD(m.v(b), m.v(a), m.v(dst)) }

func (m *x86) broadcastPair(dst vector, from address) {
	if m.values == 8 {
		m.out.VBROADCASTF64X2(m.mem(from), m.v(dst))
	} else {
		m.out.VBROADCASTF128(m.mem(from), m.v(dst))
	}
}

func (m *x86) pick(dst, a vector, i int, b vector, j int) {
	m.out.VSHUFPD(operand.U8(0x55*(i+2*j)), m.v(b), m.v(a), m.v(dst))
}

func (m *x86) interleave(dst, a, b vector, piece, i int) {
	switch {
	case piece == 1:
		m.pick(dst, a, i, b, i)
	case m.values == 4:
		m.out.VPERM2F128(operand.U8(0x20+0x11*i), m.v(b), m.v(a), m.v(dst))
	case piece == 4:
		m.out.VSHUFF64X2(operand.U8(0x44+0xAA*i), m.v(b), m.v(a), m.v(dst))
	default: // a's two pieces and b's two, then the middle ones exchanged
		m.out.VSHUFF64X2(operand.U8(0x88+0x55*i), m.v(b), m.v(a), m.v(dst))
		m.out.VSHUFF64X2(operand.U8(0xD8), m.v(dst), m.v(dst), m.v(dst))
	}
}

func (m *x86) storePairTotal(to address, v, spare vector) {
	if m.values == 8 {
		m.out.VEXTRACTF64X4(operand.U8(1), m.v(v), sized(spare, 4))
		m.out.VADDPD(sized(spare, 4), sized(v, 4), sized(v, 4))
	}
	m.out.VEXTRACTF128(operand.U8(1), sized(v, 4), sized(spare, 2))
	m.out.VADDPD(sized(spare, 2), sized(v, 2), sized(v, 2))
	m.out.VMOVUPD(sized(v, 2), m.mem(to))
}
