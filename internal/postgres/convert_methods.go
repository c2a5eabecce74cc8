package postgres

import (
	"database/sql/driver"
	"encoding/json"
	"reflect"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/shoal/shoal/internal/convert"
)

// methods says in which directions pgx would call a type's own methods, for one column.
type methods struct {
	reads, writes bool
	byAddress     bool // only a pointer to the type has the method that writes
}

// methodsOf leaves out those of package json, which any struct in a document may have.
func (w wire) methodsOf(t reflect.Type) methods {
	pointer := reflect.PointerTo(t)
	if pointer.NumMethod() == 0 {
		return methods{}
	}
	types := newTypeMap()
	codec := w.codecIn(types)
	// A codec takes a defined type by an interface or not at all, except that a document takes any.
	asksCodec := codec != nil && !w.isDocument()
	writes := func(t reflect.Type) bool {
		return t.Implements(reflect.TypeFor[driver.Valuer]()) || t.Implements(reflect.TypeFor[pgtype.TextValuer]()) ||
			asksCodec && codec.PlanEncode(types, w.oid, w.format, exampleOf(t)) != nil
	}
	reads := convert.IsScanner(t) || pointer.Implements(reflect.TypeFor[pgtype.TextScanner]()) ||
		w.isDocument() && pointer.Implements(reflect.TypeFor[pgtype.BytesScanner]()) ||
		asksCodec && codec.PlanScan(types, w.oid, w.format, exampleOf(pointer)) != nil
	return methods{reads: reads, writes: writes(pointer), byAddress: writes(pointer) && !writes(t)}
}

// exampleOf returns a value to plan by, which is no nil pointer.
func exampleOf(t reflect.Type) any {
	if t.Kind() == reflect.Pointer {
		return reflect.New(t.Elem()).Interface()
	}
	return reflect.Zero(t).Interface()
}

func (m methods) withJSON(t reflect.Type) methods {
	pointer := reflect.PointerTo(t)
	marshaler := reflect.TypeFor[json.Marshaler]()
	m.reads = m.reads || pointer.Implements(reflect.TypeFor[json.Unmarshaler]())
	if !m.writes && pointer.Implements(marshaler) {
		m.writes = true
		m.byAddress = !t.Implements(marshaler)
	}
	return m
}
