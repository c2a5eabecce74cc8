// Package element writes and reads the elements of a tuple, as package key defines them.
//
// An Append function writes an ascending element, which [Invert] makes descending. A reader
// returns the size of the element that its input begins with. That is zero unless the
// element is of the reader's type and direction, and in its one canonical form.
package element

import "bytes"

// The first byte of an ascending element. Users store these values: they never change.
const (
	TagNull     = 0x01
	tagNegative = 0x1F // less the width of the whole part
	tagPositive = 0x20 // plus the width of the whole part; zero too
	tagNaN      = 0x2A
	TagString   = 0x30
	TagBytes    = 0x31
	TagFalse    = 0x40
	TagTrue     = 0x41
	TagTime     = 0x50
	TagUUID     = 0x60
)

// A Direction is the order in which an element sorts, as the mask that its bytes are XORed with.
type Direction byte

// The first byte of a descending element is 0x80 or more.
const (
	Ascending  Direction = 0x00
	Descending Direction = 0xFF
)

// DirectionOf returns the direction of the element that begins with a byte.
func DirectionOf(first byte) Direction { return Direction(int8(first) >> 7) }

// Apply turns a byte of an ascending element into that of one in this direction, and back.
func (d Direction) Apply(b byte) byte { return b ^ byte(d) }

func (d Direction) word() uint64 { return uint64(int64(int8(d))) }

// Invert reverses the direction of the elements in b.
func Invert(b []byte) {
	for i := range b {
		b[i] = ^b[i]
	}
}

// HasTag reports whether b begins with a tag in a direction.
func HasTag(b []byte, tag byte, d Direction) bool { return len(b) > 0 && b[0] == d.Apply(tag) }

// A Kind is a type of element, named as errors name it.
type Kind string

// The kinds of element.
const (
	KindNull    Kind = "null"
	KindInteger Kind = "an integer"
	KindFloat   Kind = "a float"
	KindString  Kind = "a string"
	KindBytes   Kind = "bytes"
	KindBool    Kind = "a boolean"
	KindTime    Kind = "a time"
	KindUUID    Kind = "a UUID"
)

// Measure returns the kind and size of the element that b begins with, and does not check its
// contents. The kind is empty if there is no such tag, and the size exceeds len(b) if b is cut short.
func Measure(b []byte) (kind Kind, size int) {
	if len(b) == 0 {
		return "", 1
	}
	d := DirectionOf(b[0])
	switch tag := d.Apply(b[0]); {
	case tag == TagNull:
		return KindNull, 1
	case tagNegative-widthHuge <= tag && tag <= tagNaN:
		return measureNumber(b, d)
	case tag == TagString:
		return KindString, measureText(b, d)
	case tag == TagBytes:
		return KindBytes, measureText(b, d)
	case tag == TagFalse, tag == TagTrue:
		return KindBool, 1
	case tag == TagTime:
		return KindTime, TimeSize
	case tag == TagUUID:
		return KindUUID, UUIDSize
	}
	return "", 1
}

// Cut returns a tuple's first element, and the rest. Both are within the tuple, whatever that is.
func Cut(tuple []byte) (first, rest []byte) {
	_, size := Measure(tuple)
	size = min(size, len(tuple))
	return tuple[:size], tuple[size:]
}

func measureText(b []byte, d Direction) int {
	if end := bytes.IndexByte(b, d.Apply(Terminator)); end >= 0 {
		return end + 1
	}
	return len(b) + 1
}
