package key

import (
	"reflect"
	"time"
	"unsafe"

	"github.com/shoal/shoal/internal/element"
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
		return element.AppendInt(dst, int64(loadUint(p, unsafe.Sizeof(v))<<unused)>>unused)
	case reflect.Uint, reflect.Uint8, reflect.Uint16, reflect.Uint32, reflect.Uint64:
		return element.AppendUint(dst, loadUint(p, unsafe.Sizeof(v)))
	case reflect.Float32:
		return element.AppendFloat(dst, float64(*(*float32)(p)))
	case reflect.Float64:
		return element.AppendFloat(dst, *(*float64)(p))
	case reflect.String:
		s := *(*string)(p)
		return element.AppendText(dst, element.TagString, unsafe.Slice(unsafe.StringData(s), len(s)))
	case reflect.Slice:
		return element.AppendText(dst, element.TagBytes, *(*[]byte)(p))
	case reflect.Bool:
		return element.AppendBool(dst, *(*bool)(p))
	case reflect.Array:
		return element.AppendUUID(dst, (*[16]byte)(p))
	}
	if t, ok := any(&v).(*time.Time); ok {
		return element.AppendTime(dst, *t)
	}
	return append(dst, element.TagNull)
}

// AppendDesc is [Append] for an element that sorts descending.
func AppendDesc[T Element](dst []byte, v T) []byte {
	start := len(dst)
	dst = Append(dst, v)
	element.Invert(dst[start:])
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
