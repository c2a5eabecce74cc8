package plan

import (
	"fmt"
	"reflect"
	"strings"
	"sync"
	"time"

	"github.com/shoal/shoal/internal/element"
	"github.com/shoal/shoal/rowcache/key"
)

// IsBytes reports whether t is a slice of bytes.
func IsBytes(t reflect.Type) bool {
	return t.Kind() == reflect.Slice && t.Elem().Kind() == reflect.Uint8
}

func isByteArray(t reflect.Type) bool {
	return t.Kind() == reflect.Array && t.Elem().Kind() == reflect.Uint8
}

// IsUUID reports whether t is an array of 16 bytes.
func IsUUID(t reflect.Type) bool { return isByteArray(t) && t.Len() == 16 }

// IsTime reports whether t is time.Time, or is defined as it.
func IsTime(t reflect.Type) bool {
	return t.Kind() == reflect.Struct && t.ConvertibleTo(reflect.TypeFor[time.Time]())
}

// NullableOf returns T if t is *T, sql.Null[T] or the like of sql.NullString.
func NullableOf(t reflect.Type) (inner reflect.Type, ok bool) {
	switch {
	case t.Kind() == reflect.Pointer:
		return t.Elem(), true
	case t.Kind() == reflect.Struct && t.PkgPath() == "database/sql" && t.NumField() == 2 && t.Field(1).Name == "Valid":
		return t.Field(0).Type, true
	}
	return nil, false
}

// scalarCode returns the opcode of t, if t is one element that is never null.
func scalarCode(t reflect.Type) (code opcode, ok bool) {
	switch kind := t.Kind(); {
	case reflect.Int <= kind && kind <= reflect.Int64:
		return opInt, true
	case reflect.Uint <= kind && kind <= reflect.Uintptr:
		return opUint, true
	case kind == reflect.Float32, kind == reflect.Float64:
		return opFloat, true
	case kind == reflect.String:
		return opString, true
	case kind == reflect.Bool:
		return opBool, true
	case IsBytes(t):
		return opBytes, true
	case IsUUID(t):
		return opUUID, true
	case isByteArray(t):
		return opByteArray, true
	}
	return opTime, IsTime(t)
}

// isElement reports whether t is one element, which may be null.
func isElement(t reflect.Type) bool {
	if inner, ok := NullableOf(t); ok {
		_, ok = scalarCode(inner)
		return ok
	}
	_, ok := scalarCode(t)
	return ok || t == reflect.TypeFor[key.Null]()
}

// isTuple reports whether t is an element, or a struct of exported tuples. Users have stored
// those as their elements, so no method of theirs may take over.
func isTuple(t reflect.Type) bool {
	if isElement(t) || t.Kind() != reflect.Struct {
		return isElement(t)
	}
	for f := range t.Fields() {
		if !f.IsExported() && (!f.Anonymous || f.Type.Kind() != reflect.Struct || IsTime(f.Type)) || !isTuple(f.Type) {
			return false
		}
	}
	return true
}

// isSkipped reports whether a field holds nothing worth a copy.
func isSkipped(f reflect.StructField) bool {
	t := f.Type
	if t.Kind() == reflect.Array && t.Len() == 0 && !isByteArray(t) {
		return true
	}
	return f.Name == "_"
}

func isLock(t reflect.Type) bool {
	return t == reflect.TypeFor[sync.Mutex]() || t == reflect.TypeFor[sync.RWMutex]()
}

// hasIdentity reports whether t works only at the address that its package gave it.
func hasIdentity(t reflect.Type) bool {
	return t == reflect.TypeFor[time.Location]() || t.PkgPath() == "unique" && strings.HasPrefix(t.Name(), "Handle[")
}

// DirectionOf reads a field's key tag.
func DirectionOf(f reflect.StructField) (element.Direction, error) {
	switch tag := f.Tag.Get("key"); tag {
	case "":
		return element.Ascending, nil
	case "desc":
		return element.Descending, nil
	default:
		return element.Ascending, fmt.Errorf(`unknown tag key:%q; the only one is key:"desc"`, tag)
	}
}
