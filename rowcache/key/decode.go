package key

import (
	"math"
	"reflect"
	"time"
	"unsafe"

	"github.com/shoal/shoal/internal/element"
)

// Decode returns the first element of tuple, and the elements after it.
//
// It is strict: it succeeds only if [Append] of the result gives the bytes that
// it consumed. So an element of another type or direction is an error, as is a
// number that T cannot hold exactly. Strings and bytes are copies; rest is part
// of tuple. Times are in UTC.
func Decode[T Element](tuple []byte) (v T, rest []byte, err error) {
	return decode[T](tuple, element.Ascending)
}

// DecodeDesc is [Decode] for an element written by [AppendDesc].
func DecodeDesc[T Element](tuple []byte) (v T, rest []byte, err error) {
	return decode[T](tuple, element.Descending)
}

// DecodeAny is [Decode] for an element whose type and direction are not known
// beforehand. v is a [Null], int64, float64, string, []byte, bool, [time.Time]
// or [16]byte, or a uint64 if it is too large for an int64.
func DecodeAny(tuple []byte) (v any, desc bool, rest []byte, err error) {
	kind, size := element.Measure(tuple)
	if kind == "" || size > len(tuple) {
		return nil, false, nil, malformed(tuple)
	}
	d := element.DirectionOf(tuple[0])
	switch kind {
	case element.KindInteger:
		if v, size = readAny[int64](tuple, d); size == 0 {
			v, size = readAny[uint64](tuple, d)
		}
	case element.KindFloat:
		v, size = readAny[float64](tuple, d)
	case element.KindString:
		v, size = readAny[string](tuple, d)
	case element.KindBytes:
		v, size = readAny[[]byte](tuple, d)
	case element.KindBool:
		v, size = readAny[bool](tuple, d)
	case element.KindTime:
		v, size = readAny[time.Time](tuple, d)
	case element.KindUUID:
		v, size = readAny[[16]byte](tuple, d)
	default:
		v = Null{}
	}
	if size == 0 {
		return nil, false, nil, malformed(tuple)
	}
	return v, d == element.Descending, tuple[size:], nil
}

func readAny[T Element](tuple []byte, d element.Direction) (any, int) { return read[T](tuple, d) }

func decode[T Element](tuple []byte, d element.Direction) (v T, rest []byte, err error) {
	if v, size := read[T](tuple, d); size > 0 {
		return v, tuple[size:], nil
	}
	return v, nil, mismatch[T](tuple, d)
}

// read returns a size of zero unless the tuple begins with a T.
func read[T Element](tuple []byte, d element.Direction) (v T, size int) {
	p, unused := unsafe.Pointer(&v), (64-8*unsafe.Sizeof(v))&63
	switch reflect.TypeFor[T]().Kind() {
	case reflect.Int, reflect.Int8, reflect.Int16, reflect.Int32, reflect.Int64:
		if n, read := element.Int(tuple, d); n<<unused>>unused == n {
			storeUint(p, unsafe.Sizeof(v), uint64(n))
			size = read
		}
	case reflect.Uint, reflect.Uint8, reflect.Uint16, reflect.Uint32, reflect.Uint64:
		if n, read := element.Uint(tuple, d); n<<unused>>unused == n {
			storeUint(p, unsafe.Sizeof(v), n)
			size = read
		}
	case reflect.Float32:
		if f, read := element.Float(tuple, d); float64(float32(f)) == f || math.IsNaN(f) {
			*(*float32)(p) = float32(f)
			size = read
		}
	case reflect.Float64:
		*(*float64)(p), size = element.Float(tuple, d)
	case reflect.String:
		text, read := readText(tuple, element.TagString, d) // nobody else has it, so it need not be copied again
		*(*string)(p) = unsafe.String(unsafe.SliceData(text), len(text))
		size = read
	case reflect.Slice:
		*(*[]byte)(p), size = readText(tuple, element.TagBytes, d)
	case reflect.Bool:
		*(*bool)(p), size = element.Bool(tuple, d)
	case reflect.Array:
		size = element.UUID(tuple, d, (*[16]byte)(p))
	default:
		if t, ok := any(&v).(*time.Time); ok {
			*t, size = element.Time(tuple, d)
		} else if element.HasTag(tuple, element.TagNull, d) {
			size = 1
		}
	}
	return v, size
}

func readText(tuple []byte, tag byte, d element.Direction) (text []byte, size int) {
	size, verbatim := element.Text(tuple, tag, d)
	if size == 0 {
		return nil, 0
	}
	body := tuple[1 : size-1]
	if !verbatim {
		return element.Unescape(make([]byte, 0, len(body)), body, d), size
	}
	text = make([]byte, len(body))
	copy(text, body)
	return text, size
}

func storeUint(p unsafe.Pointer, size uintptr, u uint64) {
	switch size {
	case 1:
		*(*uint8)(p) = uint8(u)
	case 2:
		*(*uint16)(p) = uint16(u)
	case 4:
		*(*uint32)(p) = uint32(u)
	default:
		*(*uint64)(p) = u
	}
}
