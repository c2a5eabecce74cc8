package plan

import (
	"errors"
	"fmt"
	"math"
	"time"
	"unsafe"

	"github.com/shoal/shoal/internal/element"
	"github.com/shoal/shoal/rowcache/key"
)

// scalar runs a scalar op, and reports whether b begins with its bytes.
func (d *Decoder) scalar(o *op, b []byte, p unsafe.Pointer) (size int, ok bool) {
	switch o.code {
	case opRawString, opRawBytes, opRawArray:
		return len(b), d.raw(o, b, p)
	case opInt, opUint:
		size = o.integer(b, p)
	case opFloat:
		size = o.float(b, p)
	case opCompactInt, opCompactUint, opCompactFloat:
		size = o.compactNumber(b, p)
	case opString:
		size = d.string(b, o.dir, (*string)(p))
	case opBytes:
		size = d.bytes(o, b, (*[]byte)(p))
	case opCompactString, opCompactBytes:
		size = d.compactText(o, b, p)
	case opBool:
		*(*bool)(p), size = element.Bool(b, o.dir)
	case opTime, opStoredTime:
		*(*time.Time)(p), size = element.Time(b, o.dir)
	case opZonedTime:
		size = zonedTime(b, (*time.Time)(p))
	case opUUID:
		size = element.UUID(b, o.dir, (*[16]byte)(p))
	case opCompactArray:
		size = copy(unsafe.Slice((*byte)(p), o.size), b)
		return size, size == int(o.size)
	case opByteArray:
		size, _ = element.Text(b, element.TagBytes, o.dir)
		// Too long a text makes Unescape move elsewhere, and not write past the array.
		return size, size > 0 && len(element.Unescape(unsafe.Slice((*byte)(p), o.size)[:0], b[1:size-1], o.dir)) == int(o.size)
	case opNull:
		return 1, element.HasTag(b, element.TagNull, o.dir)
	default: // opSkip
		kind, size := element.Measure(b)
		return size, kind != "" && size <= len(b)
	}
	return size, size > 0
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

func (d *Decoder) bytes(o *op, b []byte, to *[]byte) (size int) {
	if o.nilTag != 0 && element.HasTag(b, o.nilTag, o.dir) {
		*to = nil
		return 1
	}
	*to, size = d.element(b, o.bytesTag(), o.dir)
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
	var err error
	switch o.code {
	case opInt:
		_, _, err = Element[int64](data, o.dir)
	case opUint:
		_, _, err = Element[uint64](data, o.dir)
	case opFloat:
		_, _, err = Element[float64](data, o.dir)
	case opBool:
		_, _, err = Element[bool](data, o.dir)
	case opString:
		_, _, err = Element[string](data, o.dir)
	case opUUID:
		_, _, err = Element[[16]byte](data, o.dir)
	case opTime, opStoredTime:
		_, _, err = Element[time.Time](data, o.dir)
	case opNull:
		_, _, err = Element[key.Null](data, o.dir)
	case opCompactInt, opCompactUint, opCompactFloat, opCompactString, opCompactBytes, opCompactArray, opZonedTime:
		return errors.New("the bytes are not those of the type")
	case opSkip:
		_, _, _, err = key.DecodeAny(data)
	case opBytes, opByteArray:
		if data, _, err = Element[[]byte](data, o.dir); err != nil {
			return err
		}
		fallthrough
	default:
		return fmt.Errorf("%v cannot hold %d bytes", o.typ, len(data))
	}
	if err != nil {
		return err
	}
	return fmt.Errorf("the number does not fit in %v", o.typ)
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
