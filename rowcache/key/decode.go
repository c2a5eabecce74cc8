package key

import (
	"errors"
	"fmt"
	"math"
	"reflect"
	"time"
	"unsafe"
)

var (
	errDescending = errors.New("key: the element is descending: use DecodeDesc")
	errAscending  = errors.New("key: the element is ascending: use Decode")
)

// Decode returns the first element of tuple, and the elements after it.
//
// It is strict: it succeeds only if [Append] of the result gives the bytes that
// it consumed. So an element of another type or direction is an error, as is a
// number that T cannot hold exactly. Strings and bytes are copies; rest is part
// of tuple. Times are in UTC.
func Decode[T Element](tuple []byte) (v T, rest []byte, err error) {
	return decode[T](tuple, 0, errDescending)
}

// DecodeDesc is [Decode] for an element written by [AppendDesc].
func DecodeDesc[T Element](tuple []byte) (v T, rest []byte, err error) {
	return decode[T](tuple, 0xFF, errAscending)
}

// DecodeAny is [Decode] for an element whose type and direction are not known
// beforehand. v is a [Null], int64, float64, string, []byte, bool, [time.Time]
// or [16]byte, or a uint64 if it is too large for an int64.
func DecodeAny(tuple []byte) (v any, desc bool, rest []byte, err error) {
	var e element
	if err := e.parse(tuple); err != nil {
		return nil, false, nil, err
	}
	return e.value(tuple), e.mask != 0, tuple[e.size:], nil
}

func decode[T Element](tuple []byte, mask byte, errDirection error) (v T, rest []byte, err error) {
	// An int64 that is not negative is the commonest by far.
	if p, ok := any(&v).(*int64); ok {
		if n, size := smallInteger(tuple, mask); size > 0 {
			*p = n
			return v, tuple[size:], nil
		}
	}
	var e element
	if err := e.parse(tuple); err != nil {
		return v, nil, err
	}
	if e.mask != mask {
		return v, nil, errDirection
	}
	t := reflect.TypeFor[T]()
	if e.kind != kindOf(t) {
		return v, nil, fmt.Errorf("key: cannot decode %s into %v", e.kind, t)
	}
	if !e.store(tuple, unsafe.Pointer(&v), t) {
		return v, nil, fmt.Errorf("key: %s does not fit in %v", formatElement(e.value(tuple)), t)
	}
	return v, tuple[e.size:], nil
}

// kindOf returns the kind of element that t, a type of Element, encodes as.
func kindOf(t reflect.Type) kind {
	switch t.Kind() {
	case reflect.Float32, reflect.Float64:
		return kindFloat
	case reflect.String:
		return kindString
	case reflect.Slice:
		return kindBytes
	case reflect.Bool:
		return kindBool
	case reflect.Array:
		return kindUUID
	case reflect.Struct:
		if t == reflect.TypeFor[Null]() {
			return kindNull
		}
		return kindTime
	}
	return kindInteger
}

// store puts the element in the variable at p, whose type t is of the element's
// kind, unless the value does not fit.
func (e *element) store(b []byte, p unsafe.Pointer, t reflect.Type) (fits bool) {
	switch e.kind {
	case kindInteger:
		if !e.fitsInteger(t) {
			return false
		}
		storeUint(p, t.Size(), e.twosComplement())
	case kindFloat:
		switch {
		case t.Kind() == reflect.Float64:
			*(*float64)(p) = e.float
		case float64(float32(e.float)) == e.float || math.IsNaN(e.float):
			*(*float32)(p) = float32(e.float)
		default:
			return false
		}
	case kindString:
		s := e.text(b) // nobody else has it, so it need not be copied again
		*(*string)(p) = unsafe.String(unsafe.SliceData(s), len(s))
	case kindBytes:
		*(*[]byte)(p) = e.text(b)
	case kindBool:
		*(*bool)(p) = e.magnitude == 1
	case kindTime:
		*(*time.Time)(p) = e.time(b)
	case kindUUID:
		*(*[16]byte)(p) = e.uuid(b)
	}
	return true
}

func (e *element) fitsInteger(t reflect.Type) bool {
	largest := uint64(math.MaxUint64) >> (64 - t.Bits())
	switch {
	case t.Kind() >= reflect.Uint:
		return !e.negative && e.magnitude <= largest
	case e.negative:
		return e.magnitude <= largest/2+1
	}
	return e.magnitude <= largest/2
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
