package key

import (
	"encoding/binary"
	"errors"
	"math"
	"math/bits"
)

// A number is written as its whole part, a mark, and its fraction if it has
// one. That puts integers and floats in one order, as SQL databases do, and
// keeps small integers short. After the tag, a negative number is its magnitude
// inverted.

var errNumberForm = errors.New("key: a number is not in its canonical form")

func appendInt(dst []byte, v int64) []byte {
	if v < 0 {
		return appendInteger(dst, true, -uint64(v))
	}
	return appendInteger(dst, false, uint64(v))
}

func appendInteger(dst []byte, negative bool, magnitude uint64) []byte {
	start := len(dst)
	dst = append(appendWhole(dst, magnitude), markInteger)
	if negative {
		negate(dst[start:])
	}
	return dst
}

func appendFloat(dst []byte, f float64) []byte {
	start := len(dst)
	magnitude := math.Abs(f)
	whole, fraction := math.Modf(magnitude)
	switch {
	case math.IsNaN(f):
		return append(dst, tagNaN)
	case magnitude >= 1<<64:
		dst = append(dst, tagPositive+widthHuge)
		dst = binary.BigEndian.AppendUint64(dst, math.Float64bits(magnitude))
	case fraction == 0:
		dst = append(appendWhole(dst, uint64(whole)), markWhole)
	default:
		dst = append(appendWhole(dst, uint64(whole)), markFraction)
		dst = binary.BigEndian.AppendUint64(dst, math.Float64bits(fraction))
	}
	if f < 0 { // false for -0, which equals 0 and so must be the same key
		negate(dst[start:])
	}
	return dst
}

func appendWhole(dst []byte, u uint64) []byte {
	width := (bits.Len64(u) + 7) / 8
	var b [8]byte
	binary.BigEndian.PutUint64(b[:], u)
	return append(append(dst, tagPositive+byte(width)), b[8-width:]...)
}

// negate turns the encoding of a positive number into that of its negative.
func negate(number []byte) {
	number[0] = tagNegative - (number[0] - tagPositive)
	invert(number[1:])
}

// parseNumber reads the number, other than NaN, that b begins with.
func (e *element) parseNumber(b []byte) error {
	tag, mask := b[0]^e.mask, e.mask
	width := int(tag) - tagPositive
	if e.negative = tag <= tagNegative; e.negative {
		width, mask = tagNegative-int(tag), ^mask
	}

	e.kind, e.size = kindFloat, 1+width+1
	if width == widthHuge {
		e.size = 1 + 8
	} else if len(b) >= e.size && b[e.size-1]^mask == markFraction {
		e.size += 8
	}
	if len(b) < e.size {
		return errCutShort("a number")
	}

	if width == widthHuge {
		e.float = math.Float64frombits(bigEndian(b[1:e.size], mask))
		return e.finishFloat(b)
	}
	e.magnitude = bigEndian(b[1:1+width], mask)
	if b[1+width]^mask != markInteger {
		e.float = float64(e.magnitude) + math.Float64frombits(bigEndian(b[2+width:e.size], mask))
		return e.finishFloat(b)
	}
	e.kind = kindInteger
	if width > 0 && b[1] == mask || e.negative && (e.magnitude == 0 || e.magnitude > signBit) {
		return errNumberForm
	}
	return nil
}

// smallInteger reads an integer from 0 to 2⁵⁶ − 1. If b begins with anything else, size is zero.
func smallInteger(b []byte, mask byte) (n int64, size int) {
	if len(b) == 0 {
		return 0, 0
	}
	width := int((b[0] ^ mask) - tagPositive)
	if width > 7 || len(b) < width+2 || b[1+width]^mask != markInteger || width > 0 && b[1] == mask {
		return 0, 0
	}
	return int64(bigEndian(b[1:1+width], mask)), width + 2
}

// finishFloat applies the sign, and checks that b is the one way to write the
// result. Encoding it again is surer than listing all that could be wrong.
func (e *element) finishFloat(b []byte) error {
	if e.negative {
		e.float = -e.float
	}
	var buf [maxNumberLen]byte
	want := appendFloat(buf[:0], e.float)
	if e.mask != 0 {
		invert(want)
	}
	if string(want) != string(b[:e.size]) {
		return errNumberForm
	}
	return nil
}
