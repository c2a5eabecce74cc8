package plan

import (
	"encoding/binary"
	"errors"
	"math"
	"math/bits"
	"reflect"
	"slices"
	"time"
	"unsafe"

	"github.com/shoal/shoal/internal/unchecked"
)

// The fixed layout is that of a map's values and struct keys. It has no tags and no escapes, since nothing sorts it and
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
// Then comes the text of the strings and []byte fields, the last field's first. It is copied
// in one piece.

// appendFixed is [appendScalars] for the front of the fixed layout.
func appendFixed(dst []byte, ops []op, base unsafe.Pointer) (_ []byte, done int) {
	for i := range ops {
		o := &ops[i]
		p := unsafe.Add(base, o.offset)
		switch o.code {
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
	at := len(dst)
	width := (bits.Len64(u) + 7) / 8
	dst = slices.Grow(dst, 9)[:at+9]
	dst[at] = byte(width)
	binary.LittleEndian.PutUint64(dst[at+1:], u)
	return dst[:at+1+width]
}

// appendTexts adds the back of the fixed layout.
func (b *block) appendTexts(dst []byte, base unsafe.Pointer, limit int) ([]byte, error) {
	for _, offset := range b.texts {
		s := *(*string)(unsafe.Add(base, offset))
		if len(s) > limit-len(dst) {
			return nil, ErrTooLong
		}
		dst = append(dst, s...)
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

// readFixed runs ops up to the first that is not scalar, or that data is too short for. Strings and bytes
// get only their lengths, and must not be used until [Decoder.cutTexts] has followed.
func readFixed(ops []op, data []byte, base unsafe.Pointer) (read, done int) {
	for ; done < len(ops); done++ {
		o, size := &ops[done], 0
		if read >= len(data) {
			if o.size == 0 && o.isScalar() {
				continue
			}
			break
		}
		b := unchecked.Slice(data, read, len(data))
		p := unsafe.Add(base, o.offset)
		switch o.code {
		case opInt, opUint, opFloat:
			size = o.number(b, p)
		case opString, opBytes:
			size = o.length(b, p)
		case opBool:
			*(*bool)(p), size = b[0] != 0, 1
		case opZonedTime:
			size = zonedTime(b, (*time.Time)(p))
		case opUUID, opByteArray, opNull:
			if o.size == 0 {
				continue
			}
			if len(b) >= int(o.size) {
				size = copy(unsafe.Slice((*byte)(p), o.size), b)
			}
		default:
		}
		if size == 0 {
			break
		}
		read += size
	}
	return read, done
}

// readCommon is [readFixed] for the commonest fields. It stops at any other, and near the end of data.
// It calls nothing, so Go keeps its variables in registers, which halves its cost.
func readCommon(ops []op, data []byte, base unsafe.Pointer) (read, done int) {
	for ; done < len(ops) && read+9 <= len(data); done++ {
		o := &ops[done]
		p := unsafe.Add(base, o.offset)
		first := byte(unchecked.Word(data, read))
		word := unchecked.Word(data, read+1)
		switch {
		case o.code == opString && first < 0x80:
			(*text)(p).len = int(first)
		case o.code == opInt && o.size == 8 && first <= 8:
			word &^= math.MaxUint64 << (8 * first)
			*(*uint64)(p) = word>>1 ^ -(word & 1)
			read += int(first)
		case o.code == opBool:
			*(*bool)(p) = first != 0
		case o.code == opZonedTime && first == inUTC:
			*(*time.Time)(p) = nearTime(word).UTC()
			read += 8
		case o.code == opZonedTime && first == inLocal:
			*(*time.Time)(p) = nearTime(word)
			read += 8
		default:
			return read, done
		}
		read++
	}
	return read, done
}

// A text is the layout of a string, and of the start of a slice.
type text struct {
	data unsafe.Pointer
	len  int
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

func (o *op) length(b []byte, p unsafe.Pointer) (size int) {
	n, size := binary.Uvarint(b)
	switch {
	case size <= 0 || n > uint64(len(b)):
		return 0
	case o.code == opString:
		(*text)(p).len = int(n)
	case n == 0:
		*(*slice)(p) = slice{}
	default:
		*(*slice)(p) = slice{unsafe.Pointer(&nothing), int(n - 1), int(n - 1)}
	}
	return size
}

// cutTexts copies the back of the fixed layout, and gives each field its part. It reports whether
// their lengths add up to it.
func (d *Decoder) cutTexts(b *block, back []byte, base unsafe.Pointer) bool {
	if len(back) > cap(d.chunk)-len(d.chunk) {
		d.newChunk(len(back), 0)
	}
	used := len(d.chunk)
	d.chunk = d.chunk[:used+len(back)]
	rest := d.chunk[used:]
	copy(rest, back)
	for _, offset := range b.texts {
		switch t := (*text)(unsafe.Add(base, offset)); {
		case t.len > len(rest):
			return false
		case t.len > 0:
			t.data, rest = unsafe.Pointer(unsafe.SliceData(rest)), rest[t.len:]
		}
	}
	return len(rest) == 0
}

// Settle makes v equal to what its encoding decodes to, and reports whether it can. It cannot if copies
// of v would share memory that their owners may change.
func (p *Plan) Settle(v Var) bool {
	for i := 0; p.immutable && i < len(p.ops); i++ {
		if o := &p.ops[i]; o.code == opZonedTime {
			t := (*time.Time)(unsafe.Add(v.p, o.offset))
			if t.Location() != time.UTC && t.Location() != time.Local {
				return false
			}
			*t = t.Round(0) // which drops the monotonic reading
		}
	}
	return p.immutable
}

// fixedOps is [Decoder.ops] for the whole of the fixed layout. After an error, no field is left with
// a length and no text.
func (d *Decoder) fixedOps(b *block, data []byte, base unsafe.Pointer) (err error) {
	for ops := b.ops; err == nil; {
		read, done := readFixed(ops, data, base)
		data = data[read:]
		switch {
		case done == len(ops) && d.cutTexts(b, data, base):
			return nil
		case done == len(ops) || ops[done].isScalar():
			err = errMalformed
		default:
			data, err = d.ops(ops[done:done+1], data, base)
			ops = ops[done+1:]
		}
	}
	reflect.NewAt(b.typ, base).Elem().SetZero()
	return err
}

var errMalformed = errors.New("the bytes are not those of the type")
