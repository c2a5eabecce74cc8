package plan

import (
	"encoding/binary"
	"math"
	"math/bits"
	"reflect"
	"slices"
	"time"
	"unsafe"

	"github.com/shoal/shoal/internal/unchecked"
)

// A compact is the fields that a block of a map's value or struct key takes out of its tuple. Nothing sorts those
// bytes and only their own type reads them, so these fields need no tags and no escapes. They come first, sorted
// by kind, so that their code needs no switch. Saved files hold the layout, so it must not change:
//
//	number  a byte n, and then the n bytes that it needs, lowest first. A signed integer
//	        is in zigzag form, and a float is its bits, with their bytes reversed.
//	bool    its byte
//	string  its length as a uvarint, and its text
//	[]byte  its length plus one, or 0 for nil, and its bytes
//	time    see [appendZonedTime]
type compact struct {
	int64s  []uintptr // the offsets of the fields, as below
	numbers []op      // all others
	bools   []uintptr
	strings []uintptr
	bytes   []uintptr
	times   []uintptr

	fields   int
	front    int  // the most bytes before the strings
	numbered bool // as in the ops of the times
}

// makeCompact moves the ops that have a compact form into b.compact, once the block has all its ops.
func (b *block) makeCompact() {
	c, all := &b.compact, b.ops
	// An int comes last of the int64s or first of the other numbers, so the order is the same on every platform.
	rank := map[reflect.Kind]int{reflect.Int64: -2, reflect.Int: -1}
	slices.SortStableFunc(all, func(x, y op) int { return rank[x.typ.Kind()] - rank[y.typ.Kind()] })
	b.ops = nil
	for _, o := range all {
		switch o.code {
		case opInt, opUint, opFloat:
			if kind := o.typ.Kind(); kind == reflect.Int64 || kind == reflect.Int && o.size == 8 {
				c.int64s = append(c.int64s, o.offset)
			} else {
				c.numbers = append(c.numbers, o)
			}
		case opBool:
			c.bools = append(c.bools, o.offset)
		case opString:
			c.strings = append(c.strings, o.offset)
		case opBytes:
			c.bytes = append(c.bytes, o.offset)
		case opZonedTime:
			c.times, c.numbered = append(c.times, o.offset), o.numbered
			continue
		default:
			b.ops = append(b.ops, o)
			continue
		}
		b.least -= o.least() - 1
	}
	c.fields = len(all) - len(b.ops)
	c.front = 9*(len(c.int64s)+len(c.numbers)) + len(c.bools)
}

// append gives up at a text that would take dst past a limit.
func (c *compact) append(dst []byte, base unsafe.Pointer, limit int) (_ []byte, ok bool) {
	for _, offset := range c.int64s {
		dst = appendNumber(dst, zigzag(*(*int64)(unsafe.Add(base, offset))))
	}
	for i := range c.numbers {
		o := &c.numbers[i]
		p := unsafe.Add(base, o.offset)
		switch o.code {
		case opInt:
			dst = appendNumber(dst, zigzag(loadSigned(p, o.size)))
		case opFloat:
			dst = appendNumber(dst, reversed(load(p, o.size), o.size))
		default:
			dst = appendNumber(dst, load(p, o.size))
		}
	}
	for _, offset := range c.bools {
		dst = append(dst, *(*byte)(unsafe.Add(base, offset)))
	}
	for _, offset := range c.strings {
		s := *(*string)(unsafe.Add(base, offset))
		if len(s) > limit-len(dst) {
			return nil, false
		}
		dst = append(binary.AppendUvarint(dst, uint64(len(s))), s...)
	}
	for _, offset := range c.bytes {
		switch b := *(*[]byte)(unsafe.Add(base, offset)); {
		case len(b) > limit-len(dst):
			return nil, false
		case b == nil:
			dst = append(dst, 0)
		default:
			dst = append(binary.AppendUvarint(dst, uint64(len(b))+1), b...)
		}
	}
	for _, offset := range c.times {
		dst = appendZonedTime(dst, *(*time.Time)(unsafe.Add(base, offset)), c.numbered)
	}
	return dst, true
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

const (
	// step is how many bytes [Decoder.compact] reads or copies at once, whatever a field has.
	step = 16
	// malformed is a count of bytes that no input has.
	malformed = math.MaxInt
)

// lowBytes has the mask of each width.
var lowBytes = [...]uint64{0, 1<<8 - 1, 1<<16 - 1, 1<<24 - 1, 1<<32 - 1, 1<<40 - 1, 1<<48 - 1, 1<<56 - 1, 1<<64 - 1}

// compact counts the bytes that it has read. If that is more than data has, they are malformed. To spare
// checks and calls, it reads into the spare capacity of data, and writes into that of the chunk.
func (d *Decoder) compact(c *compact, data []byte, base unsafe.Pointer) (read int) {
	if cap(data) < c.front+step {
		d.buffer = append(slices.Grow(d.buffer[:0], c.front+step), data...)
		data = d.buffer
	}
	padded := data[:cap(data)]
	for _, offset := range c.int64s {
		width := unchecked.Byte(padded, read)
		if width > 8 {
			return malformed
		}
		*(*uint64)(unsafe.Add(base, offset)) = unzigzag(unchecked.Word(padded, read+1) & lowBytes[width])
		read += 1 + int(width)
	}
	for i := range c.numbers {
		o, width := &c.numbers[i], unchecked.Byte(padded, read)
		if width > 8 || uintptr(width) > o.size {
			return malformed
		}
		u := unchecked.Word(padded, read+1) & lowBytes[width]
		switch o.code {
		case opInt:
			u = unzigzag(u)
		case opFloat:
			u = reversed(u, o.size)
		default:
		}
		store(unsafe.Add(base, o.offset), o.size, u)
		read += 1 + int(width)
	}
	for _, offset := range c.bools {
		*(*bool)(unsafe.Add(base, offset)) = unchecked.Byte(padded, read) != 0
		read++
	}
	for i, offset := range c.strings {
		if read >= len(data) {
			return malformed
		}
		n, used := int(unchecked.Byte(padded, read)), len(d.chunk)
		if n >= 0x80 || read+n+step >= len(padded) || used+n+step > cap(d.chunk) {
			return d.compactRest(c, c.strings[i:], c.times, data, read, base)
		}
		from, to := unchecked.At(padded, read+1), unchecked.At(d.chunk, used)
		for at := 0; at < n; at += step {
			*(*[step]byte)(unsafe.Add(to, at)) = *(*[step]byte)(unsafe.Add(from, at))
		}
		d.handOut((*string)(unsafe.Add(base, offset)), to, n)
		read += 1 + n
	}
	if len(c.bytes) > 0 {
		return d.compactRest(c, nil, c.times, data, read, base)
	}
	for i, offset := range c.times {
		if read+9 > len(data) || unchecked.Byte(padded, read)&^1 != inUTC {
			return d.compactRest(c, nil, c.times[i:], data, read, base)
		}
		t := nearTime(unchecked.Word(padded, read+1))
		if unchecked.Byte(padded, read) == inUTC {
			t = t.UTC()
		}
		*(*time.Time)(unsafe.Add(base, offset)) = t
		read += 9
	}
	return read
}

// compactRest goes on where calls are needed, which would cost [Decoder.compact] its registers.
func (d *Decoder) compactRest(c *compact, strings, times []uintptr, data []byte, read int, base unsafe.Pointer) int {
	for i := range len(strings) + len(c.bytes) {
		n, size := binary.Uvarint(data[min(read, len(data)):])
		isNil := n == 0
		if i >= len(strings) && !isNil {
			n--
		}
		if size <= 0 || n > uint64(len(data)-read-size) {
			return malformed
		}
		read += size + int(n)
		text := d.verbatim(data[read-int(n):read], len(data))
		switch {
		case i < len(strings):
			*(*string)(unsafe.Add(base, strings[i])) = asString(text)
		case isNil:
			*(*[]byte)(unsafe.Add(base, c.bytes[i-len(strings)])) = nil
		default:
			*(*[]byte)(unsafe.Add(base, c.bytes[i-len(strings)])) = text
		}
	}
	for _, offset := range times {
		size := zonedTime(data[min(read, len(data)):], (*time.Time)(unsafe.Add(base, offset)))
		if size == 0 {
			return malformed
		}
		read += size
	}
	return read
}

// DecodeShort is a short cut for [Plan.Decode] that needs no [Decoder.NextRow] and no [Decoder.Reset].
// It reports false unless data is short, and is all of compact fields. Some may then be set.
func (p *Plan) DecodeShort(d *Decoder, data []byte, v Var) bool {
	return p.onlyCompact && len(data) <= shortText && d.compact(&p.compact, data, v.p) == len(data)
}
