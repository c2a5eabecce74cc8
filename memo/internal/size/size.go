// Package size estimates the memory of Go values.
package size

import (
	"reflect"
	"sync"
	"time"
)

// Deep returns the bytes of *p and of all that it refers to, except by way of functions, channels
// and structs that have a lock. It may stop counting once it has passed limit.
func Deep[T any](p *T, limit int64) int64 {
	w := walk{pointers: true}
	w.whole(reflect.ValueOf(p).Elem())
	// A loop, since a recursion along a long list would overflow the stack.
	for len(w.pending) > 0 && w.bytes <= limit {
		last := len(w.pending) - 1
		v := w.pending[last]
		w.pending = w.pending[:last]
		w.whole(v)
	}
	return w.bytes
}

// Shallow is Deep without what pointers refer to.
func Shallow[T any](p *T) int64 {
	var w walk
	w.whole(reflect.ValueOf(p).Elem())
	return w.bytes
}

type walk struct {
	pointers bool
	bytes    int64
	seen     map[reference]struct{}
	pending  []reflect.Value // the targets of pointers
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

func (w *walk) whole(v reflect.Value) {
	w.bytes += int64(v.Type().Size())
	w.beyond(v)
}

// beyond counts the bytes that v refers to.
func (w *walk) beyond(v reflect.Value) {
	switch v.Kind() {
	case reflect.String:
		w.bytes += int64(v.Len())
	case reflect.Array:
		w.elements(v)
	case reflect.Slice:
		if w.fresh(v) {
			w.bytes += int64(v.Cap()) * int64(v.Type().Elem().Size())
			w.elements(v)
		}
	case reflect.Struct:
		if !hasLock(v.Type()) {
			for i := range v.NumField() {
				w.beyond(v.Field(i))
			}
		}
	case reflect.Interface:
		if !v.IsNil() {
			w.whole(v.Elem())
		}
	case reflect.Pointer:
		if w.pointers && v.Type() != zone && w.fresh(v) {
			w.pending = append(w.pending, v.Elem())
		}
	case reflect.Map:
		if w.fresh(v) {
			for key, value := range v.Seq2() {
				w.whole(key)
				w.whole(value)
			}
		}
	}
}

func (w *walk) elements(v reflect.Value) {
	if v.Type().Elem().Kind() <= reflect.Complex128 { // a number or a bool
		return
	}
	for i := range v.Len() {
		w.beyond(v.Index(i))
	}
}

var locked sync.Map // the answers of hasLock, by type

// hasLock reports whether a struct is made to be changed while it is shared, as a *sql.DB is. To
// read its fields would be a data race, and to iterate over one of its maps could end the process.
func hasLock(t reflect.Type) bool {
	if has, known := locked.Load(t); known {
		return has.(bool)
	}
	has := t.PkgPath() == "sync" || t.PkgPath() == "sync/atomic"
	for i := range t.NumField() {
		field := t.Field(i).Type
		if field.Kind() == reflect.Pointer {
			field = field.Elem()
		}
		has = has || field.PkgPath() == "sync"
	}
	locked.Store(t, has)
	return has
}
