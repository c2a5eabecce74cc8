package sqlsource

import (
	"fmt"
	"reflect"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/shoal/shoal/internal/pgschema"
	"github.com/shoal/shoal/internal/sqlschema"
)

// typeMaps has values of *pgtype.Map, which is not safe for concurrent use.
var typeMaps = sync.Pool{New: func() any {
	m := pgtype.NewMap()
	m.RegisterType(&pgtype.Type{Name: "timestamptz", OID: pgtype.TimestamptzOID, Codec: &pgtype.TimestamptzCodec{ScanLocation: time.UTC}})
	return m
}}

// A postgresCodec has pgx convert a column's values, by way of their text.
type postgresCodec struct {
	column pgschema.Column // ascending, and not folded
	oid    uint32          // a type that pgx knows, or 0 for it to go by the Go type
}

func newPostgresCodec(c pgschema.Column) postgresCodec {
	m := typeMaps.Get().(*pgtype.Map)
	defer typeMaps.Put(m)
	c.Descending, c.Fold = false, nil
	t, known := m.TypeForOID(c.TypeOID)
	if !known {
		t, known = m.TypeForName(c.Base) // that of a domain
	}
	if !known {
		return postgresCodec{column: c}
	}
	return postgresCodec{c, t.OID}
}

// suiting returns the codec for a Go type, or nil.
func (c postgresCodec) suiting(t reflect.Type) sqlschema.Codec {
	m := typeMaps.Get().(*pgtype.Map)
	defer typeMaps.Put(m)
	failure := reflect.TypeOf(m.PlanScan(0, pgtype.TextFormatCode, nil)) // pgx does not export it
	suits := func() bool {
		return reflect.TypeOf(m.PlanScan(c.oid, pgtype.TextFormatCode, reflect.New(t).Interface())) != failure
	}
	if c.oid == 0 && !suits() {
		c.oid = pgtype.TextArrayOID // as is the text of an array of enums
	}
	if !suits() {
		return nil
	}
	return &c
}

func (c *postgresCodec) Append(dst []byte, value any) ([]byte, error) {
	m := typeMaps.Get().(*pgtype.Map)
	defer typeMaps.Put(m)
	if s, ok := value.(string); ok && c.column.Kind == pgschema.Bytea {
		value = []byte(s) // and not bytea's text
	}
	encoded, err := m.Encode(c.oid, pgtype.TextFormatCode, value, []byte{})
	switch {
	case err != nil:
		return nil, err
	case encoded == nil:
		return c.column.AppendNull(dst), nil
	}
	text := string(encoded)
	if c.column.Kind == pgschema.Timestamptz {
		text = strings.Replace(text, "Z", "+00", 1)
	}
	if dst, err = c.column.Append(dst, text); err != nil {
		return nil, fmt.Errorf("%.64q is no %s", encoded, c.column.TypeName)
	}
	return dst, nil
}

func (c *postgresCodec) Scan(element, target any) error {
	var text []byte
	if element != nil {
		text = append([]byte{}, c.column.Kind.Input(element)...)
	}
	m := typeMaps.Get().(*pgtype.Map)
	defer typeMaps.Put(m)
	return m.Scan(c.oid, pgtype.TextFormatCode, text, target)
}

// Converts is true of documents, which a Scanner gets as bytes, and of the infinities, which it gets as text.
func (c *postgresCodec) Converts(element any) bool {
	const lastYear = 5_874_897 // of a date
	if t, ok := element.(time.Time); ok {
		return t.Year() > lastYear || t.Year() < -lastYear
	}
	return element != nil && c.isDocument()
}

func (c *postgresCodec) isDocument() bool {
	return c.oid == pgtype.JSONOID || c.oid == pgtype.JSONBOID || c.oid == pgtype.XMLOID
}
