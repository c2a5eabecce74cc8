package postgres

import (
	"bytes"
	"fmt"
	"reflect"
	"sync"
	"time"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/internal/pgtext"
)

// A codec has pgx convert one Go type, by way of the bytes that it would exchange with a server.
type codec struct {
	kind      pgtext.Kind
	oid       uint32
	format    int16
	typ       reflect.Type // that pgx is shown
	byAddress bool
	sessions  sync.Pool
}

// A session is the state of pgx that is not safe for concurrent use.
type session struct {
	types *pgtype.Map
	scan  pgtype.ScanPlan
}

func (p *columnType) codec(t reflect.Type, own methods) *codec {
	c := &codec{kind: p.kind, oid: p.pgx.OID, format: p.format(), typ: t, byAddress: own.byAddress}
	// An array comes as text here, and pgx would give that text to a []byte, in place of the items.
	items := reflect.TypeFor[pgtype.FlatArray[byte]]()
	if p.isIntegerArray() && !own.reads && !own.writes && t.Kind() == reflect.Slice && t.ConvertibleTo(items) {
		c.typ = items
	}
	if c.oid == 0 && !c.canScan() {
		c.oid = pgtype.TextArrayOID // as is the text of an array of enums
	}
	c.sessions.New = func() any { return c.newSession() }
	return c
}

func (c *codec) newSession() *session {
	types := pgtype.NewMap()
	types.RegisterType(&pgtype.Type{Name: "timestamptz", OID: pgtype.TimestamptzOID, Codec: &pgtype.TimestamptzCodec{ScanLocation: time.UTC}})
	return &session{types, types.PlanScan(c.oid, c.format, reflect.New(c.typ).Interface())}
}

func (c *codec) canScan() bool {
	s := c.newSession()
	failure := s.types.PlanScan(0, pgtype.TextFormatCode, nil) // pgx does not export its type
	return reflect.TypeOf(s.scan) != reflect.TypeOf(failure)
}

func (c *codec) encode(field reflect.Value) (v convert.Value, _ error) {
	s := c.sessions.Get().(*session)
	defer c.sessions.Put(s)
	switch {
	case c.byAddress:
		field = convert.Receiver(field)
	case field.Kind() == reflect.Slice:
		field = field.Convert(c.typ)
	}
	// As pgx does with a parameter, try the column's format and then text.
	given, format := field.Interface(), c.format
	data, err := s.types.Encode(c.oid, format, given, []byte{})
	if err != nil && format != pgtype.TextFormatCode {
		format = pgtype.TextFormatCode
		data, err = s.types.Encode(c.oid, format, given, []byte{})
	}
	if err == nil {
		v, err = c.parse(s.types, format, data)
	}
	if err != nil {
		return v, convert.Hide(fmt.Sprintf("pgx cannot write this %T to the column", given), err)
	}
	return v, nil
}

// parse returns the value that a server would make of a parameter.
func (c *codec) parse(types *pgtype.Map, format int16, data []byte) (v convert.Value, err error) {
	switch class := c.kind.Class(); {
	case data == nil:
		return convert.Value{Class: convert.Null}, nil
	case class == convert.Text:
		return convert.Value{Text: string(data)}, nil
	case class == convert.Bytes:
		return convert.Value{Class: class, Bytes: data}, nil
	}
	own, _ := types.TypeForOID(c.oid) // pgx knows each kind
	decoded, err := own.Codec.DecodeDatabaseSQLValue(types, c.oid, format, data)
	if text, isText := decoded.(string); isText { // a UUID, or an infinite time
		return c.kind.Parse(text)
	}
	v, _ = convert.FromDriver(decoded)
	return v, err
}

func (c *codec) decode(v convert.Value, field reflect.Value) error {
	s := c.sessions.Get().(*session)
	defer c.sessions.Put(s)
	field.SetZero() // pgx may merge, into memory that an earlier row still has
	target := field.Addr()
	if field.Type() != c.typ {
		target = target.Convert(reflect.PointerTo(c.typ))
	}
	data, err := c.print(s.types, v)
	if err == nil {
		err = s.scan.Scan(data, target.Interface())
	}
	if err != nil {
		return convert.Hide(fmt.Sprintf("pgx cannot read its value into %v", field.Type()), err)
	}
	return nil
}

// print returns what a server would send for v. That is new memory, since a target may keep it.
func (c *codec) print(types *pgtype.Map, v convert.Value) ([]byte, error) {
	var infinite pgtype.InfinityModifier
	switch {
	case v.Class == convert.Text:
		return []byte(v.Text), nil
	case v.Class == convert.UUID:
		return bytes.Clone(v.UUID[:]), nil
	case v.Time.Equal(pgtext.Infinity):
		infinite = pgtype.Infinity
	case v.Time.Equal(pgtext.MinusInfinity):
		infinite = pgtype.NegativeInfinity
	default:
		return types.Encode(c.oid, c.format, convert.ToDriver(v), []byte{})
	}
	if c.kind == pgtext.Date {
		return types.Encode(c.oid, c.format, pgtype.Date{InfinityModifier: infinite, Valid: true}, nil)
	}
	// Both kinds of timestamp have the same bytes.
	return types.Encode(pgtype.TimestampOID, c.format, pgtype.Timestamp{InfinityModifier: infinite, Valid: true}, nil)
}
