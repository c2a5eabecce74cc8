// Package size estimates the memory of Go values.
package size

import (
	"reflect"
	"time"
)

// Deep returns the bytes of *p and of all that it refers to, except by way of
// functions and channels.
func Deep[T any](p *T) int64 { return (&walk{pointers: true}).whole(reflect.ValueOf(p).Elem()) }

// Shallow is Deep without what pointers refer to.
func Shallow[T any](p *T) int64 { return new(walk).whole(reflect.ValueOf(p).Elem()) }

type walk struct {
	pointers bool
	seen     map[reference]struct{}
}

type reference struct {
	address uintptr
	of      reflect.Type
}

// Every time.Time refers to a zone that the whole process shares.
var zone = reflect.TypeFor[*time.Location]()

// fresh reports whether the walk meets what v refers to for the first time.
func (w *walk) fresh(v reflect.Value) bool {
	r := reference{v.Pointer(), v.Type()}
	if _, met := w.seen[r]; met || v.IsNil() {
		return false
	}
	if w.seen == nil {
		w.seen = map[reference]struct{}{}
	}
	w.seen[r] = struct{}{}
	return true
}

func (w *walk) whole(v reflect.Value) int64 { return int64(v.Type().Size()) + w.beyond(v) }

// beyond returns the bytes that v refers to.
func (w *walk) beyond(v reflect.Value) (bytes int64) {
	switch v.Kind() {
	case reflect.String:
		return int64(v.Len())
	case reflect.Array:
		return w.elements(v)
	case reflect.Slice:
		if w.fresh(v) {
			return int64(v.Cap())*int64(v.Type().Elem().Size()) + w.elements(v)
		}
	case reflect.Struct:
		for i := range v.NumField() {
			bytes += w.beyond(v.Field(i))
		}
	case reflect.Interface:
		if !v.IsNil() {
			return w.whole(v.Elem())
		}
	case reflect.Pointer:
		if w.pointers && v.Type() != zone && w.fresh(v) {
			return w.whole(v.Elem())
		}
	case reflect.Map:
		if w.fresh(v) {
			for key, value := range v.Seq2() {
				bytes += w.whole(key) + w.whole(value)
			}
		}
	}
	return bytes
}

func (w *walk) elements(v reflect.Value) (bytes int64) {
	if v.Type().Elem().Kind() <= reflect.Complex128 { // a number or a bool
		return 0
	}
	for i := range v.Len() {
		bytes += w.beyond(v.Index(i))
	}
	return bytes
}
