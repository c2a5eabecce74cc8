package plan

import (
	"encoding/binary"
	"math/bits"
	"slices"
	"unsafe"

	"github.com/shoal/shoal/internal/element"
)

// The compact layout is that of a map's values and struct keys. Nothing sorts it and only its own type
// reads it, so it is a tuple in which these fields have no tags and no escapes, at any depth:
//
//	number          a byte n, and then the n bytes that it needs, lowest first. A signed integer
//	                is in zigzag form, and a float is its bits, with their bytes reversed.
//	string          its length as a uvarint, and its text
//	[]byte          its length plus one, or 0 for nil, and its bytes
//	array of bytes  its bytes
//	time            see [appendZonedTime]
//
// The fields are in the order of [op.group]. One that may be null stays an element, but for its time.
// Saved files hold the layout, so it must not change.

// compacted returns the op for the same field in the compact layout.
func (o op) compacted() op {
	o.dir = element.Ascending
	switch o.code {
	case opInt:
		o.code = opCompactInt
	case opUint:
		o.code = opCompactUint
	case opFloat:
		o.code = opCompactFloat
	case opString:
		o.code = opCompactString
	case opBytes:
		o.code = opCompactBytes
	case opUUID, opByteArray:
		if o.size > 0 { // every op takes a byte at least
			o.code = opCompactArray
		}
	default:
	}
	return o
}

func appendNumber(dst []byte, u uint64) []byte {
	at := len(dst)
	width := (bits.Len64(u) + 7) / 8
	return binary.LittleEndian.AppendUint64(append(dst, byte(width)), u)[:at+1+width]
}

func zigzag(n int64) uint64 { return uint64(n<<1 ^ n>>63) }

func unzigzag(u uint64) uint64 { return u>>1 ^ -(u & 1) }

// reversed moves the zero bytes at the end of a round float to where they are left out, and back.
func reversed(float uint64, size uintptr) uint64 {
	return bits.ReverseBytes64(float) >> ((64 - 8*size) & 63)
}

func (o *op) compactNumber(b []byte, p unsafe.Pointer) (size int) {
	if len(b) == 0 || uintptr(b[0]) > o.size || int(b[0]) >= len(b) {
		return 0
	}
	size = 1 + int(b[0])
	var u uint64
	for _, c := range slices.Backward(b[1:size]) {
		u = u<<8 | uint64(c)
	}
	store(p, o.size, o.number(u))
	return size
}

// number returns the bits of a field, given those that are stored.
func (o *op) number(u uint64) uint64 {
	switch o.code {
	case opCompactInt:
		return unzigzag(u)
	case opCompactFloat:
		return reversed(u, o.size)
	}
	return u
}

func (d *Decoder) compactText(o *op, b []byte, p unsafe.Pointer) (size int) {
	n, size := binary.Uvarint(b)
	if o.code == opCompactBytes {
		if n == 0 {
			*(*[]byte)(p) = nil
			return max(size, 0)
		}
		n--
	}
	if size <= 0 || n > uint64(len(b)-size) {
		return 0
	}
	end := size + int(n)
	if text := d.verbatim(b[size:end], len(b)); o.code == opCompactBytes {
		*(*[]byte)(p) = text
	} else {
		*(*string)(p) = asString(text)
	}
	return end
}
