package plan

import (
	"encoding/binary"
	"math"
	"math/bits"
	"slices"
	"time"
	"unsafe"

	"github.com/shoal/shoal/internal/element"
	"github.com/shoal/shoal/internal/unchecked"
)

// The fixed layout is that of a map's values. It has no tags and no escapes, since nothing sorts it and
// only its own type reads it. Saved files hold it, so it must not change. First comes each field in turn:
//
//	bool                its byte
//	number              a byte n, and then the n bytes that it needs, lowest first. A signed integer
//	                    is in zigzag form, and a float is its bits, with their bytes reversed.
//	string              its length, as a uvarint
//	[]byte              its length plus one, or 0 for nil
//	array of bytes      its bytes
//	time                see [appendZonedTime]
//	anything else       its tuple, with times as here
//
// Then comes the text of the strings and []byte fields, the last field's first. So one pass over the
// fields takes their lengths from the front of the row, and their text from the back.

// appendFixed is [appendScalars] for the front of the fixed layout.
func appendFixed(dst []byte, ops []op, base unsafe.Pointer) (_ []byte, done int) {
	for i := range ops {
		o := &ops[i]
		switch p := unsafe.Add(base, o.offset); o.code {
		case opInt:
			unused := (64 - 8*o.size) & 63
			n := int64(load(p, o.size)<<unused) >> unused
			dst = appendNumber(dst, uint64(n<<1^n>>63))
		case opUint:
			dst = appendNumber(dst, load(p, o.size))
		case opFloat:
			dst = appendNumber(dst, bits.ReverseBytes64(load(p, o.size))>>((64-8*o.size)&63))
		case opBool:
			dst = append(dst, *(*byte)(p))
		case opString:
			dst = binary.AppendUvarint(dst, uint64(len(*(*string)(p))))
		case opBytes:
			if b := *(*[]byte)(p); b != nil {
				dst = binary.AppendUvarint(dst, uint64(len(b))+1)
			} else {
				dst = append(dst, 0)
			}
		case opUUID, opByteArray:
			dst = append(dst, unsafe.Slice((*byte)(p), o.size)...)
		case opZonedTime:
			dst = appendZonedTime(dst, *(*time.Time)(p))
		case opNull:
		default:
			return dst, i
		}
	}
	return dst, len(ops)
}

func appendNumber(dst []byte, u uint64) []byte {
	at, width := len(dst), (bits.Len64(u)+7)/8
	dst = slices.Grow(dst, 9)[:at+9]
	dst[at] = byte(width)
	binary.LittleEndian.PutUint64(dst[at+1:], u)
	return dst[:at+1+width]
}

// appendTexts adds the back of the fixed layout.
func (p *Plan) appendTexts(dst []byte, base unsafe.Pointer, limit int) ([]byte, error) {
	for _, offset := range p.texts {
		text := *(*string)(unsafe.Add(base, offset)) // a slice begins as a string does
		if len(text) > limit-len(dst) {
			return nil, ErrTooLong
		}
		dst = append(dst, text...)
	}
	return dst, nil
}

// appendFixedOps is [appendOps] for the front of the fixed layout.
func appendFixedOps(dst []byte, ops []op, base unsafe.Pointer, t trail) (_ []byte, err error) {
	for {
		var done int
		if dst, done = appendFixed(dst, ops, base); done == len(ops) {
			return dst, nil
		}
		if dst, err = appendOps(dst, ops[done:done+1], base, t); err != nil {
			return nil, err
		}
		ops = ops[done+1:]
	}
}

// fixed runs ops up to the first that is not scalar, or that data is too short for. It returns what is left
// of data at both ends. If the decoder owns data, the text stays there.
func (d *Decoder) fixed(ops []op, data []byte, base unsafe.Pointer, owned bool) (rest []byte, done int) {
	at, end := 0, len(data)
	for ; done < len(ops); done++ {
		o, size := &ops[done], 0
		p := unsafe.Add(base, o.offset)
		if o.size == 0 && o.isScalar() {
			continue
		}
		if at >= end {
			break
		}
		switch b := unchecked.Slice(data, at, end); o.code {
		case opInt, opUint, opFloat:
			size = o.number(b, p)
		case opString:
			if n := int(b[0]); owned && 0 < n && n < min(0x80, len(b)) {
				end -= n
				*(*string)(p), size = unsafe.String(&b[len(b)-n], n), 1
				break
			}
			fallthrough
		case opBytes:
			var n int
			size, n = d.fixedText(o, b, p, owned)
			end -= n
		case opBool:
			*(*bool)(p), size = b[0] != 0, 1
		case opZonedTime:
			size = zonedTime(b, (*time.Time)(p))
		case opUUID, opByteArray:
			if len(b) >= int(o.size) {
				size = copy(unsafe.Slice((*byte)(p), o.size), b)
			}
		default:
		}
		if size == 0 {
			break
		}
		at += size
	}
	return data[at:end], done
}

// number takes bytes that are not empty.
func (o *op) number(b []byte, p unsafe.Pointer) (size int) {
	width := uint(b[0])
	var u uint64
	switch {
	case width > uint(o.size) || width >= uint(len(b)):
		return 0
	case len(b) > 8:
		u = unchecked.Word(b, 1) &^ (math.MaxUint64 << (8 * width))
	default:
		for i := width; i > 0; i-- {
			u = u<<8 | uint64(b[i])
		}
	}
	switch o.code {
	case opInt:
		u = u>>1 ^ -(u & 1)
	case opFloat:
		u = bits.ReverseBytes64(u) >> ((64 - 8*o.size) & 63)
	default:
	}
	store(p, o.size, u)
	return int(width) + 1
}

// fixedText returns how many bytes it has taken from each end of b.
func (d *Decoder) fixedText(o *op, b []byte, p unsafe.Pointer, owned bool) (front, back int) {
	n, front := binary.Uvarint(b)
	if o.code == opBytes && front > 0 {
		if n == 0 {
			*(*[]byte)(p) = nil
			return front, 0
		}
		n--
	}
	if front <= 0 || n > uint64(len(b)-front) {
		return 0, 0
	}
	text := b[len(b)-int(n) : len(b) : len(b)]
	if !owned || n == 0 {
		text = d.text(text, element.Ascending, true, 0)
	}
	if o.code == opBytes {
		*(*[]byte)(p) = text
	} else {
		*(*string)(p) = unsafe.String(unsafe.SliceData(text), len(text))
	}
	return front, int(n)
}

// fixedOps is [Decoder.ops] for the fixed layout.
func (d *Decoder) fixedOps(ops []op, data []byte, base unsafe.Pointer) (_ []byte, err error) {
	for {
		var done int
		if data, done = d.fixed(ops, data, base, false); done == len(ops) {
			return data, nil
		}
		if ops[done].isScalar() {
			return nil, ops[done].explain(errCutShort, 0)
		}
		if data, err = d.ops(ops[done:done+1], data, base); err != nil {
			return nil, err
		}
		ops = ops[done+1:]
	}
}
