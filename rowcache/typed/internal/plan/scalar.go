package plan

import (
	"cmp"
	"fmt"
	"math"
	"time"
	"unsafe"

	"github.com/shoal/shoal/internal/element"
	"github.com/shoal/shoal/internal/unchecked"
	"github.com/shoal/shoal/rowcache/key"
)

// scalars runs ops up to the first that is not scalar, or finds other bytes than its
// own. It counts the bytes that it read, and the ops that it ran.
func (d *Decoder) scalars(ops []op, data []byte, base unsafe.Pointer) (read, done int) {
	for ; done < len(ops); done++ {
		o, size := &ops[done], 0
		var b []byte
		if read < len(data) {
			b = unchecked.Slice(data, read, len(data))
		}
		// Each case is a small function, since Go keeps little of a large one in registers.
		p := unsafe.Add(base, o.offset)
		switch o.code {
		case opInt, opUint:
			var u uint64
			if u, size = element.Uint(b, o.dir); o.size == 8 && size > 0 && u <= math.MaxInt64 {
				*(*uint64)(p) = u
			} else {
				size = o.integer(b, p)
			}
		case opString:
			size = d.string(b, o.dir, (*string)(p))
		case opBool:
			*(*bool)(p), size = element.Bool(b, o.dir)
		case opTime, opStoredTime:
			*(*time.Time)(p), size = element.Time(b, o.dir)
		case opRawString, opRawBytes, opRawArray:
			if d.raw(o, b, p) {
				return len(data), done + 1
			}
		default:
			size = d.rarerScalar(o, b, p)
		}
		if size == 0 {
			break
		}
		read += size
	}
	return read, done
}

func (d *Decoder) rarerScalar(o *op, b []byte, p unsafe.Pointer) (size int) {
	switch o.code {
	case opFloat:
		return o.float(b, p)
	case opZonedTime:
		return zonedTime(b, (*time.Time)(p))
	case opUUID:
		return element.UUID(b, o.dir, (*[16]byte)(p))
	case opBytes:
		if o.nilTag != 0 && element.HasTag(b, o.nilTag, o.dir) {
			*(*[]byte)(p) = nil
			return 1
		}
		*(*[]byte)(p), size = d.element(b, o.bytesTag(), o.dir)
		return size
	case opByteArray:
		size, _ := element.Text(b, element.TagBytes, o.dir)
		// Too long a text makes Unescape move elsewhere, and not write past the array.
		if size > 0 && len(element.Unescape(unsafe.Slice((*byte)(p), o.size)[:0], b[1:size-1], o.dir)) == int(o.size) {
			return size
		}
	case opNull:
		if element.HasTag(b, element.TagNull, o.dir) {
			return 1
		}
	case opSkip:
		if kind, size := element.Measure(b); kind != "" && size <= len(b) {
			return size
		}
	}
	return 0
}

func (o *op) integer(b []byte, p unsafe.Pointer) (size int) {
	u, size := element.Uint(b, o.dir)
	fits := u>>(8*o.size) == 0
	if o.code == opInt {
		n := int64(u)
		if size == 0 || n < 0 {
			n, size = element.Int(b, o.dir)
		}
		unused := (64 - 8*o.size) & 63
		u, fits = uint64(n), n<<unused>>unused == n
	}
	if !fits {
		return 0
	}
	store(p, o.size, u)
	return size
}

func (o *op) float(b []byte, p unsafe.Pointer) (size int) {
	f, size := element.Float(b, o.dir)
	switch {
	case o.size == 8:
		*(*float64)(p) = f
	case math.Abs(f) > math.MaxFloat32 && !math.IsInf(f, 0):
		return 0
	default:
		*(*float32)(p) = float32(f)
	}
	return size
}

func (d *Decoder) string(b []byte, dir element.Direction, s *string) (size int) {
	text, size := d.element(b, element.TagString, dir)
	*s = asString(text)
	return size
}

func (d *Decoder) raw(o *op, b []byte, p unsafe.Pointer) (fits bool) {
	switch o.code {
	case opRawString:
		*(*string)(p) = asString(d.verbatim(b, 0))
	case opRawBytes:
		if old := (*[]byte)(p); cap(*old) > 0 || len(b) == 0 {
			*old = append((*old)[:0], b...)
		} else {
			*old = d.verbatim(b, 0)
		}
	default:
		if len(b) != int(o.size) {
			return false
		}
		copy(unsafe.Slice((*byte)(p), o.size), b)
	}
	return true
}

// mismatch says why a scalar op does not take what data begins with.
func (o *op) mismatch(data []byte) error {
	check, ok := checks[o.code]
	switch {
	case o.code == opZonedTime:
		return errCutShort
	case o.code == opSkip:
		_, _, _, err := key.DecodeAny(data)
		return err
	case o.code == opBytes, o.code == opByteArray:
		text, _, err := Element[[]byte](data, o.dir)
		return cmp.Or(err, fmt.Errorf("%v cannot hold %d bytes", o.typ, len(text)))
	case !ok:
		return fmt.Errorf("%v cannot hold %d bytes", o.typ, len(data))
	}
	return cmp.Or(check(data, o.dir), fmt.Errorf("the number does not fit in %v", o.typ))
}

var checks = map[opcode]func([]byte, element.Direction) error{
	opInt: check[int64], opUint: check[uint64], opFloat: check[float64], opBool: check[bool], opString: check[string],
	opUUID: check[[16]byte], opTime: check[time.Time], opStoredTime: check[time.Time], opNull: check[key.Null],
}

func check[T key.Element](tuple []byte, d element.Direction) error {
	_, _, err := Element[T](tuple, d)
	return err
}

// Element is [key.Decode] in either direction.
func Element[T key.Element](tuple []byte, d element.Direction) (v T, rest []byte, err error) {
	if d == element.Descending {
		return key.DecodeDesc[T](tuple)
	}
	return key.Decode[T](tuple)
}

func load(p unsafe.Pointer, size uintptr) uint64 {
	switch size {
	case 8:
		return *(*uint64)(p)
	case 4:
		return uint64(*(*uint32)(p))
	case 2:
		return uint64(*(*uint16)(p))
	}
	return uint64(*(*uint8)(p))
}

func loadSigned(p unsafe.Pointer, size uintptr) int64 {
	unused := (64 - 8*size) & 63
	return int64(load(p, size)<<unused) >> unused
}

func store(p unsafe.Pointer, size uintptr, u uint64) {
	switch size {
	case 8:
		*(*uint64)(p) = u
	case 4:
		*(*uint32)(p) = uint32(u)
	case 2:
		*(*uint16)(p) = uint16(u)
	default:
		*(*uint8)(p) = uint8(u)
	}
}
