package plan

import (
	"math"
	"math/bits"
	"reflect"
	"slices"
	"time"
	"unsafe"

	"github.com/shoal/shoal/internal/element"
	"github.com/shoal/shoal/internal/unchecked"
)

const (
	// step is how many bytes the loops here read or copy at once, whatever a field has.
	step = 16
	// longText is the length from which a call of the runtime's vector loops beats those steps.
	longText = 256
)

// common has the offsets of the commonest fields of a block in the compact layout, which come first in this order.
type common struct {
	int64s                []uintptr
	numbers               []op // all others
	bools, strings, times []uintptr

	ops   int // in all
	front int // the most bytes before the strings
}

// group sorts the ops of a block in the compact layout, so that [Decoder.common] needs no switch.
func (b *block) group() {
	c := &b.common
	lists := []*[]uintptr{&c.int64s, nil, &c.bools, &c.strings, &c.times}
	slices.SortStableFunc(b.ops, func(x, y op) int { return x.group() - y.group() })
	for _, o := range b.ops {
		switch group := o.group(); {
		case group == len(lists):
			return
		case lists[group] == nil, group == 0 && bits.UintSize < 64:
			c.numbers = append(c.numbers, o)
		default:
			*lists[group] = append(*lists[group], o.offset)
		}
		c.ops++
		c.front = 9*(len(c.int64s)+len(c.numbers)) + len(c.bools)
	}
}

// group is the same on every platform, since saved files have the fields in its order.
func (o *op) group() int {
	switch o.code {
	case opCompactInt, opCompactUint, opCompactFloat:
		if o.code == opCompactInt && (o.typ.Kind() == reflect.Int64 || o.typ.Kind() == reflect.Int) {
			return 0
		}
		return 1
	case opBool:
		return 2
	case opCompactString:
		return 3
	case opZonedTime:
		return 4
	}
	return 5
}

// common runs the first ops of a block in the compact layout, and counts as [Decoder.scalars] does. Like that, it
// reads beyond data, so it may have read more than there is.
func (d *Decoder) common(c *common, data []byte, base unsafe.Pointer) (read, done int) {
	padded := data[:cap(data)]
	if len(padded) < c.front+step {
		return 0, 0
	}
	for i, offset := range c.int64s {
		width := unchecked.Byte(padded, read)
		if width > 8 {
			return read, i
		}
		*(*uint64)(unsafe.Add(base, offset)) = unzigzag(unchecked.Word(padded, read+1) & lowBytes[width])
		read += 1 + int(width)
	}
	for i := range c.numbers {
		o, width := &c.numbers[i], unchecked.Byte(padded, read)
		if width > 8 || uintptr(width) > o.size {
			return read, len(c.int64s) + i
		}
		store(unsafe.Add(base, o.offset), o.size, o.number(unchecked.Word(padded, read+1)&lowBytes[width]))
		read += 1 + int(width)
	}
	for i, offset := range c.bools {
		value := unchecked.Byte(padded, read) - element.TagFalse
		if value > 1 {
			return read, len(c.int64s) + len(c.numbers) + i
		}
		*(*byte)(unsafe.Add(base, offset)) = value
		read++
	}
	for i, offset := range c.strings {
		n, used := int(unchecked.Byte(padded, read)), len(d.chunk)
		if n >= 0x80 || read+n+step >= len(padded) || used+n+step > cap(d.chunk) {
			return read, c.ops - len(c.times) - len(c.strings) + i
		}
		read++
		from, to := unchecked.At(padded, read), unchecked.At(d.chunk, used)
		for at := 0; at < n; at += step {
			*(*[step]byte)(unsafe.Add(to, at)) = *(*[step]byte)(unsafe.Add(from, at))
		}
		d.handOut((*string)(unsafe.Add(base, offset)), to, n)
		read += n
	}
	for i, offset := range c.times {
		if read+9 > len(padded) {
			return read, c.ops - len(c.times) + i
		}
		switch t, word := (*time.Time)(unsafe.Add(base, offset)), unchecked.Word(padded, read+1); unchecked.Byte(padded, read) {
		case inUTC:
			*t = nearTime(word).UTC()
		case inLocal:
			*t = nearTime(word)
		default:
			return read, c.ops - len(c.times) + i
		}
		read += 9
	}
	return read, c.ops
}

// DecodeCommon is a short cut for [Plan.Decode] that needs no [Decoder.NextRow] and no [Decoder.Reset].
// It reports false unless all fields are of the commonest kinds. Some may then be set.
func (p *Plan) DecodeCommon(d *Decoder, data []byte, v Var) bool {
	if !p.allCommon {
		return false
	}
	if cap(d.chunk)-len(d.chunk) < len(data)+step {
		if len(data) > shortText {
			return false
		}
		d.chunk = make([]byte, 0, sharedChunk)
	}
	read, done := d.common(&p.common, data, v.p)
	return done == len(p.ops) && read == len(data)
}

// scalars runs ops up to the first that is not scalar, or finds other bytes than its own. It counts the
// bytes that it read, and the ops that it ran.
//
// Its loop takes the commonest fields and calls nothing, so Go keeps its variables in registers. It reads
// up to a step into the spare capacity of data, and writes as far into that of the chunk. Any field that
// is unusual, malformed or too near the end of either is left to [Decoder.scalar].
func (d *Decoder) scalars(ops []op, data []byte, base unsafe.Pointer) (read, done int) {
	padded := data[:cap(data)]
loop:
	for ; done < len(ops) && read+step <= len(padded); done++ {
		o := &ops[done]
		p := unsafe.Add(base, o.offset)
		first, word := unchecked.Byte(padded, read), unchecked.Word(padded, read+1)
		end := read + 1
		switch o.code {
		case opInt, opUint:
			width := o.dir.Apply(first) - element.TagPositive
			if width > 8 || o.size != 8 {
				break loop
			}
			word = (word ^ o.dir.Word()) & lowBytes[width]
			end += int(width) + 1
			n := bits.ReverseBytes64(word) >> ((64 - 8*width) & 63)
			if o.dir.Apply(unchecked.Byte(padded, end-1)) != element.MarkInteger || byte(word) == 0 && width > 0 || n > math.MaxInt64 {
				break loop
			}
			*(*uint64)(p) = n
		case opBool:
			if first = o.dir.Apply(first); first&^1 != element.TagFalse {
				break loop
			}
			*(*bool)(p) = first == element.TagTrue
		case opString:
			if first != element.TagString || o.dir != element.Ascending || len(data)-read > longText {
				break loop
			}
			n, used := 0, len(d.chunk)
			for last := min(len(padded)-end, cap(d.chunk)-used) - step; ; n += step {
				if n > last {
					break loop
				}
				text := (*[step]byte)(unchecked.At(padded, end+n))
				*(*[step]byte)(unchecked.At(d.chunk, used+n)) = *text
				if low, high := element.Specials(unchecked.Word(text[:], 0)), element.Specials(unchecked.Word(text[:], 8)); low != 0 {
					n += bits.TrailingZeros64(low) / 8
					break
				} else if high != 0 {
					n += 8 + bits.TrailingZeros64(high)/8
					break
				}
			}
			if unchecked.Byte(padded, end+n) != element.Terminator {
				break loop
			}
			d.handOut((*string)(p), unchecked.At(d.chunk, used), n)
			end += n + 1
		default:
			break loop
		}
		if end > len(data) {
			return read, done
		}
		read = end
	}
	if done == len(ops) || !ops[done].isScalar() {
		return read, done
	}
	size, ok := d.scalar(&ops[done], data[read:], unsafe.Add(base, ops[done].offset))
	if !ok {
		return read, done
	}
	more, rest := d.scalars(ops[done+1:], data[read+size:], base)
	return read + size + more, done + 1 + rest
}

// lowBytes has the mask of each width.
var lowBytes = [...]uint64{0, 1<<8 - 1, 1<<16 - 1, 1<<24 - 1, 1<<32 - 1, 1<<40 - 1, 1<<48 - 1, 1<<56 - 1, 1<<64 - 1}
