package key

import (
	"encoding/binary"
	"reflect"
	"time"
	"unsafe"
)

// Null is the element that sorts before all others, as SQL's NULL does in SQLite.
type Null struct{}

// Element is the set of types that a tuple can hold. A [16]byte is a UUID.
// All integer types encode alike, as do both float types, so a field can be
// widened without changing its keys.
type Element interface {
	~int | ~int8 | ~int16 | ~int32 | ~int64 |
		~uint | ~uint8 | ~uint16 | ~uint32 | ~uint64 |
		~float32 | ~float64 |
		~string | ~[]byte | ~bool | ~[16]byte | time.Time | Null
}

// Append adds v to the tuple dst, to sort ascending, and returns the result.
// It allocates only if dst lacks room.
func Append[T Element](dst []byte, v T) []byte {
	// A type switch would miss named types, such as uuid.UUID. Within Element
	// the kind fixes the layout, so these conversions are sound.
	p := unsafe.Pointer(&v)
	switch reflect.TypeFor[T]().Kind() {
	case reflect.Int, reflect.Int8, reflect.Int16, reflect.Int32, reflect.Int64:
		unused := 64 - 8*unsafe.Sizeof(v)
		return appendInt(dst, int64(loadUint(p, unsafe.Sizeof(v))<<unused)>>unused)
	case reflect.Uint, reflect.Uint8, reflect.Uint16, reflect.Uint32, reflect.Uint64:
		return appendInteger(dst, false, loadUint(p, unsafe.Sizeof(v)))
	case reflect.Float32:
		return appendFloat(dst, float64(*(*float32)(p)))
	case reflect.Float64:
		return appendFloat(dst, *(*float64)(p))
	case reflect.String:
		return appendText(dst, tagString, *(*string)(p))
	case reflect.Slice:
		return appendText(dst, tagBytes, *(*[]byte)(p))
	case reflect.Bool:
		if *(*bool)(p) {
			return append(dst, tagTrue)
		}
		return append(dst, tagFalse)
	case reflect.Array:
		return append(append(dst, tagUUID), (*[16]byte)(p)[:]...)
	}
	if t, ok := any(&v).(*time.Time); ok {
		return appendTime(dst, *t)
	}
	return append(dst, tagNull)
}

// AppendDesc is [Append] for an element that sorts descending.
func AppendDesc[T Element](dst []byte, v T) []byte {
	start := len(dst)
	dst = Append(dst, v)
	invert(dst[start:])
	return dst
}

func loadUint(p unsafe.Pointer, size uintptr) uint64 {
	switch size {
	case 1:
		return uint64(*(*uint8)(p))
	case 2:
		return uint64(*(*uint16)(p))
	case 4:
		return uint64(*(*uint32)(p))
	}
	return *(*uint64)(p)
}

func appendText[T string | []byte](dst []byte, tag byte, s T) []byte {
	dst = append(dst, tag)
	start := 0
	for i := range len(s) {
		if s[i] <= escape {
			dst = append(append(dst, s[start:i]...), escape, s[i]+1)
			start = i + 1
		}
	}
	return append(append(dst, s[start:]...), terminator)
}

// appendTime keeps seconds and nanoseconds apart, because UnixNano covers only
// the years 1678 to 2262, and not the zero Time.
func appendTime(dst []byte, t time.Time) []byte {
	dst = binary.BigEndian.AppendUint64(append(dst, tagTime), uint64(t.Unix())^signBit)
	return binary.BigEndian.AppendUint32(dst, uint32(t.Nanosecond()))
}
