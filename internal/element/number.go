package element

import (
	"encoding/binary"
	"math"
	"math/bits"
	"slices"

	"github.com/shoal/shoal/internal/unchecked"
)

// A number is written as its whole part, a mark, and its fraction if it has
// one. That puts integers and floats in one order, as SQL databases do, and
// keeps small integers short. After the tag, a negative number is its magnitude
// inverted.

// widthHuge stands for the width of a float whose whole part exceeds 64 bits.
const widthHuge = 9

// The byte that follows the whole part of a number.
const (
	markInteger  = 0x00
	markWhole    = 0x01 // a float with no fraction
	markFraction = 0x02
)

// AppendUint adds an integer.
func AppendUint(dst []byte, v uint64) []byte { return appendWhole(dst, v, markInteger) }

// AppendInt adds an integer.
func AppendInt(dst []byte, v int64) []byte {
	if v >= 0 {
		return appendWhole(dst, uint64(v), markInteger)
	}
	start := len(dst)
	dst = appendWhole(dst, -uint64(v), markInteger)
	negate(dst[start:])
	return dst
}

// AppendFloat adds a float.
func AppendFloat(dst []byte, f float64) []byte {
	start := len(dst)
	magnitude := math.Abs(f)
	switch whole := math.Trunc(magnitude); {
	case math.IsNaN(f):
		return append(dst, tagNaN)
	case magnitude >= 1<<64:
		dst = binary.BigEndian.AppendUint64(append(dst, tagPositive+widthHuge), math.Float64bits(magnitude))
	case whole == magnitude:
		dst = appendWhole(dst, uint64(whole), markWhole)
	default:
		dst = binary.BigEndian.AppendUint64(appendWhole(dst, uint64(whole), markFraction), math.Float64bits(magnitude-whole))
	}
	if f < 0 { // false for -0, which equals 0 and so must be the same key
		negate(dst[start:])
	}
	return dst
}

func appendWhole(dst []byte, u uint64, mark byte) []byte {
	start := len(dst)
	width := (bits.Len64(u) + 7) / 8
	dst = slices.Grow(dst, width+2)[:start+width+2]
	b := dst[start:]
	b[0] = tagPositive + byte(width)
	b[width+1] = mark
	if width >= 4 { // two stores that overlap
		binary.BigEndian.PutUint32(b[1:], uint32(u>>(8*(width-4)&63)))
		binary.BigEndian.PutUint32(b[width-3:], uint32(u))
		return dst
	}
	for i := width; i > 0; i-- {
		b[i], u = byte(u), u>>8
	}
	return dst
}

// negate turns the encoding of a positive number into that of its negative.
func negate(number []byte) {
	number[0] = tagNegative - (number[0] - tagPositive)
	Invert(number[1:])
}

// header returns the width of a number's whole part, which exceeds widthHuge if it is
// no number or NaN, and the direction of the bytes after its tag.
func header(first byte, d Direction) (width int, body Direction) {
	tag := d.Apply(first)
	if tag <= tagNegative {
		return int(tagNegative - tag), ^d
	}
	return int(tag - tagPositive), d
}

// whole reads a whole part of up to 8 bytes, and reports whether it is as short as can be.
func whole(b []byte, width int, body Direction) (u uint64, ok bool) {
	for _, c := range b[1 : 1+width] {
		u = u<<8 | uint64(body.Apply(c))
	}
	return u, width == 0 || b[1] != byte(body)
}

// Uint reads an integer that is not negative.
func Uint(b []byte, d Direction) (v uint64, size int) {
	if len(b) < 2 {
		return 0, 0
	}
	width := uint(d.Apply(b[0]) - tagPositive)
	if width > 8 || uint(len(b)) <= width+1 || b[width+1] != d.Apply(markInteger) {
		return 0, 0
	}
	switch {
	case width == 0:
	case b[1] == byte(d): // it is not as short as can be
		return 0, 0
	case len(b) > 8:
		v = bits.ReverseBytes64(unchecked.Word(b, 1)^d.word()) >> ((64 - 8*width) & 63)
	default:
		for i := uint(1); i <= width; i++ {
			v = v<<8 | uint64(d.Apply(b[i]))
		}
	}
	return v, int(width) + 2
}

// Int reads an integer that an int64 holds.
func Int(b []byte, d Direction) (v int64, size int) {
	if u, size := Uint(b, d); size > 0 && u <= math.MaxInt64 {
		return int64(u), size
	}
	if len(b) == 0 {
		return 0, 0
	}
	width, body := header(b[0], d)
	if body == d || width == 0 || width > 8 || len(b) < width+2 || b[width+1] != body.Apply(markInteger) {
		return 0, 0
	}
	if magnitude, ok := whole(b, width, body); ok && magnitude <= signBit {
		return int64(-magnitude), width + 2
	}
	return 0, 0
}

// Float reads a float.
func Float(b []byte, d Direction) (f float64, size int) {
	if len(b) == 0 {
		return 0, 0
	}
	if b[0] == d.Apply(tagNaN) {
		return math.NaN(), 1
	}
	width, body := header(b[0], d)
	f, size = magnitude(b, width, body)
	if body == d {
		return f, size
	}
	if f == 0 {
		return 0, 0
	}
	return -f, size
}

func magnitude(b []byte, width int, body Direction) (f float64, size int) {
	double := func(at int) float64 { return math.Float64frombits(binary.BigEndian.Uint64(b[at:]) ^ body.word()) }
	if width == widthHuge && len(b) > 8 && double(1) >= 1<<64 {
		return double(1), 1 + 8
	}
	if size = width + 2; width > 8 || len(b) < size {
		return 0, 0
	}
	u, ok := whole(b, width, body)
	if f = float64(u); !ok || f >= 1<<64 || uint64(f) != u {
		return 0, 0
	}
	switch mark := body.Apply(b[size-1]); {
	case mark == markWhole:
		return f, size
	case mark == markFraction && len(b) >= size+8:
		// The sum must be exact.
		if fraction := double(size); 0 < fraction && fraction < 1 && f+fraction-f == fraction {
			return f + fraction, size + 8
		}
	}
	return 0, 0
}

func measureNumber(b []byte, d Direction) (Kind, int) {
	width, body := header(b[0], d)
	switch size := width + 2; {
	case width > widthHuge: // NaN
		return KindFloat, 1
	case width == widthHuge:
		return KindFloat, 1 + 8
	case len(b) < size || b[size-1] == body.Apply(markInteger):
		return KindInteger, size
	case b[size-1] == body.Apply(markFraction):
		return KindFloat, size + 8
	default:
		return KindFloat, size
	}
}
