package key

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"time"
)

// A kind is a type of element, named as errors name it.
type kind string

const (
	kindNull    kind = "null"
	kindInteger kind = "an integer"
	kindFloat   kind = "a float"
	kindString  kind = "a string"
	kindBytes   kind = "bytes"
	kindBool    kind = "a boolean"
	kindTime    kind = "a time"
	kindUUID    kind = "a UUID"
)

// An element is one checked element of a tuple, not yet given a Go type. It
// does not point into the tuple, which would force a caller's buffer onto the
// heap, so the methods that need those bytes take the tuple again.
type element struct {
	kind kind
	size int  // of its encoding
	mask byte // 0xFF if it is descending

	escaped   bool // a string or bytes with a 0x00 or 0x01
	negative  bool
	magnitude uint64 // of an integer; 1 for true
	float     float64
}

var errEnd = errors.New("key: the tuple has no more elements")

func errCutShort(what kind) error {
	return fmt.Errorf("key: the tuple ends in the middle of %s", what)
}

// parse reads the element that b begins with.
func (e *element) parse(b []byte) error {
	if len(b) == 0 {
		return errEnd
	}
	if b[0] >= 0x80 {
		e.mask = 0xFF
	}
	e.size = 1
	switch tag := b[0] ^ e.mask; {
	case tag == tagNull:
		e.kind = kindNull
	case tagNegative-widthHuge <= tag && tag <= tagPositive+widthHuge:
		return e.parseNumber(b)
	case tag == tagNaN:
		e.kind, e.float = kindFloat, math.NaN()
	case tag == tagString:
		return e.parseText(b, kindString)
	case tag == tagBytes:
		return e.parseText(b, kindBytes)
	case tag == tagFalse || tag == tagTrue:
		e.kind, e.magnitude = kindBool, uint64(tag-tagFalse)
	case tag == tagTime:
		return e.parseTime(b)
	case tag == tagUUID:
		return e.parseFixed(b, kindUUID, 16)
	default:
		return fmt.Errorf("key: no element begins with the byte 0x%02X", b[0])
	}
	return nil
}

func (e *element) parseFixed(b []byte, k kind, size int) error {
	if len(b) <= size {
		return errCutShort(k)
	}
	e.kind, e.size = k, 1+size
	return nil
}

func (e *element) parseTime(b []byte) error {
	if err := e.parseFixed(b, kindTime, 8+4); err != nil {
		return err
	}
	if ns := bigEndian(b[9:e.size], e.mask); ns >= 1e9 {
		return fmt.Errorf("key: a time has %d nanoseconds, which is a second or more", ns)
	}
	return nil
}

func (e *element) parseText(b []byte, k kind) error {
	end := bytes.IndexByte(b, terminator^e.mask)
	if end < 0 {
		return errCutShort(k)
	}
	first := bytes.IndexByte(b[:end], escape^e.mask)
	e.escaped = first >= 0
	for i := first; e.escaped && i < end; i++ {
		if b[i]^e.mask != escape {
			continue
		}
		i++
		if c := b[i] ^ e.mask; c != terminator+1 && c != escape+1 {
			return fmt.Errorf("key: bad escape 0x%X in %s", []byte{b[i-1], b[i]}, k)
		}
	}
	e.kind, e.size = k, end+1
	return nil
}

// text returns the contents of a string or bytes, in new memory.
func (e *element) text(b []byte) []byte {
	body := b[1 : e.size-1]
	if !e.escaped {
		s := make([]byte, len(body))
		if copy(s, body); e.mask != 0 {
			invert(s)
		}
		return s
	}
	s := make([]byte, 0, len(body))
	for i := 0; i < len(body); i++ {
		c := body[i] ^ e.mask
		if c == escape {
			i++
			c = (body[i] ^ e.mask) - 1
		}
		s = append(s, c)
	}
	return s
}

func (e *element) time(b []byte) time.Time {
	seconds := int64(bigEndian(b[1:9], e.mask) ^ signBit)
	return time.Unix(seconds, int64(bigEndian(b[9:e.size], e.mask))).UTC()
}

func (e *element) uuid(b []byte) (u [16]byte) {
	for i := range u {
		u[i] = b[1+i] ^ e.mask
	}
	return u
}

// twosComplement returns the bits of an integer.
func (e *element) twosComplement() uint64 {
	if e.negative {
		return -e.magnitude
	}
	return e.magnitude
}

// value returns the element as [DecodeAny] does.
func (e *element) value(b []byte) any {
	switch e.kind {
	case kindInteger:
		if !e.negative && e.magnitude > math.MaxInt64 {
			return e.magnitude
		}
		return int64(e.twosComplement())
	case kindFloat:
		return e.float
	case kindString:
		return string(e.text(b))
	case kindBytes:
		return e.text(b)
	case kindBool:
		return e.magnitude == 1
	case kindTime:
		return e.time(b)
	case kindUUID:
		return e.uuid(b)
	}
	return Null{}
}
