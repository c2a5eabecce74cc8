package postgres

import (
	"time"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/internal/pgschema"
)

// A wire is how a column's values pass between pgx and a server. They are binary, as pgx prefers,
// unless the cache holds them as text.
type wire struct {
	kind   pgschema.Kind
	oid    uint32 // a type that pgx knows, or 0 for it to go by the Go type
	format int16
}

func newTypeMap() *pgtype.Map {
	m := pgtype.NewMap()
	m.RegisterType(&pgtype.Type{Name: "timestamptz", OID: pgtype.TimestamptzOID, Codec: &pgtype.TimestamptzCodec{ScanLocation: time.UTC}})
	return m
}

func wireOf(c pgschema.Column) wire {
	w := wire{kind: c.Kind, format: pgtype.BinaryFormatCode}
	if classOf(c.Kind) == convert.Text {
		w.format = pgtype.TextFormatCode
	}
	types := pgtype.NewMap()
	t, known := types.TypeForOID(c.TypeOID)
	if !known {
		t, known = types.TypeForName(c.Base) // that of a domain
	}
	if known {
		w.oid = t.OID
	}
	return w
}

// codecIn returns nil if pgx does not know the column's type.
func (w wire) codecIn(types *pgtype.Map) pgtype.Codec {
	if t, known := types.TypeForOID(w.oid); known {
		return t.Codec
	}
	return nil
}

func (w wire) isJSON() bool { return w.oid == pgtype.JSONOID || w.oid == pgtype.JSONBOID }

func (w wire) isDocument() bool { return w.isJSON() || w.oid == pgtype.XMLOID }

func (w wire) isIntegerArray() bool {
	return w.oid == pgtype.Int2ArrayOID || w.oid == pgtype.Int4ArrayOID || w.oid == pgtype.Int8ArrayOID
}

// isFreeText reports whether the column may hold any text, as far as pgx knows.
func (w wire) isFreeText() bool {
	return w.kind == pgschema.Text || w.oid == pgtype.BPCharOID || w.oid == 0
}

// print returns what a server would send for v. That is new memory, since a target may keep it.
func (w wire) print(types *pgtype.Map, v convert.Value) ([]byte, error) {
	var own any
	switch v.Class {
	case convert.Null:
		return nil, nil
	case convert.Text:
		return []byte(v.Text), nil
	case convert.UUID:
		own = pgtype.UUID{Bytes: v.UUID, Valid: true}
	case convert.Time:
		own = w.ownTime(v.Time)
	default:
		own = convert.ToDriver(v)
	}
	return types.Encode(w.oid, w.format, own, make([]byte, 0, len(v.UUID)))
}

// parse returns the value that a server would make of a parameter.
func (w wire) parse(types *pgtype.Map, format int16, data []byte) (v convert.Value, err error) {
	v.Class = classOf(w.kind)
	switch {
	case data == nil:
		v.Class = convert.Null
	case v.Class == convert.Text:
		v.Text = string(data)
	case v.Class == convert.Bytes:
		v.Bytes = data
	case v.Class == convert.Integer:
		v.Integer, err = scan[int64](types, w.oid, format, data)
	case v.Class == convert.Float:
		v.Float, err = scan[float64](types, w.oid, format, data)
	case v.Class == convert.Bool:
		v.Bool, err = scan[bool](types, w.oid, format, data)
	case v.Class == convert.UUID:
		v.UUID, err = scan[[16]byte](types, w.oid, format, data)
	default:
		v.Time, err = w.parseTime(types, format, data)
	}
	return v, err
}

func scan[T any](types *pgtype.Map, oid uint32, format int16, data []byte) (T, error) {
	var target T
	err := types.Scan(oid, format, data, &target)
	return target, err
}
