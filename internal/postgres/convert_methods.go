package postgres

import (
	"database/sql/driver"
	"encoding/json"
	"reflect"
	"slices"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/internal/pgtext"
)

// is reports whether pgx knows the type by one of these OIDs.
func (p *columnType) is(oids ...uint32) bool {
	return slices.Contains(oids, p.pgx.OID)
}

func (p *columnType) isJSON() bool { return p.is(pgtype.JSONOID, pgtype.JSONBOID) }

func (p *columnType) isIntegerArray() bool {
	return p.is(pgtype.Int2ArrayOID, pgtype.Int4ArrayOID, pgtype.Int8ArrayOID)
}

// isFreeText reports whether the column may hold any text, as far as pgx knows.
func (p *columnType) isFreeText() bool { return p.kind == pgtext.Text || p.is(pgtype.BPCharOID, 0) }

// format is binary, as pgx prefers, unless the cache holds the values as text.
func (p *columnType) format() int16 {
	if p.kind.Class() == convert.Text {
		return pgtype.TextFormatCode
	}
	return pgtype.BinaryFormatCode
}

// methods says in which directions pgx would call a type's own methods, for one column.
type methods struct {
	reads, writes bool
	byAddress     bool // only a pointer to the type has the method that writes
}

// methodsOf leaves out those of package json, which any struct in a document may have.
func (p *columnType) methodsOf(t reflect.Type) methods {
	pointer := reflect.PointerTo(t)
	if pointer.NumMethod() == 0 {
		return methods{}
	}
	types := pgtype.NewMap()
	isDocument := p.is(pgtype.JSONOID, pgtype.JSONBOID, pgtype.XMLOID)
	// A codec takes a defined type by an interface or not at all, except that a document takes any.
	asksCodec := p.pgx.Codec != nil && !isDocument
	writes := func(t reflect.Type) bool {
		return t.Implements(reflect.TypeFor[driver.Valuer]()) || t.Implements(reflect.TypeFor[pgtype.TextValuer]()) ||
			asksCodec && p.pgx.Codec.PlanEncode(types, p.pgx.OID, p.format(), exampleOf(t)) != nil
	}
	reads := convert.IsScanner(t) || pointer.Implements(reflect.TypeFor[pgtype.TextScanner]()) ||
		isDocument && pointer.Implements(reflect.TypeFor[pgtype.BytesScanner]()) ||
		asksCodec && p.pgx.Codec.PlanScan(types, p.pgx.OID, p.format(), exampleOf(pointer)) != nil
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
