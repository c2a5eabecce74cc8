package postgres

import (
	"fmt"
	"reflect"
	"sync"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/shoal/shoal/internal/convert"
)

// A codec has pgx convert one Go type, by way of the bytes that it would exchange with a server.
type codec struct {
	wire      wire
	typ       reflect.Type // that pgx is shown
	byAddress bool
	sessions  sync.Pool
}

// A session is the state of pgx that is not safe for concurrent use.
type session struct {
	types *pgtype.Map
	scan  pgtype.ScanPlan
}

func (w wire) codec(t reflect.Type, own methods) *codec {
	c := &codec{wire: w, typ: t, byAddress: own.byAddress}
	// An array comes as text here, and pgx would give that text to a []byte, in place of the items.
	items := reflect.TypeFor[pgtype.FlatArray[byte]]()
	if w.isIntegerArray() && !own.reads && !own.writes && t.Kind() == reflect.Slice && t.ConvertibleTo(items) {
		c.typ = items
	}
	if w.oid == 0 && !c.canScan() {
		c = &codec{wire: w, typ: t, byAddress: own.byAddress}
		c.wire.oid = pgtype.TextArrayOID // as is the text of an array of enums
	}
	return c
}

func (c *codec) borrow() *session {
	if s, ok := c.sessions.Get().(*session); ok {
		return s
	}
	types := newTypeMap()
	return &session{types, types.PlanScan(c.wire.oid, c.wire.format, reflect.New(c.typ).Interface())}
}

func (c *codec) canScan() bool {
	s := c.borrow()
	defer c.sessions.Put(s)
	failure := s.types.PlanScan(0, pgtype.TextFormatCode, nil) // pgx does not export its type
	return reflect.TypeOf(s.scan) != reflect.TypeOf(failure)
}

func (c *codec) encode(field reflect.Value) (convert.Value, error) {
	s := c.borrow()
	defer c.sessions.Put(s)
	switch {
	case c.byAddress:
		field = convert.Receiver(field)
	case field.Kind() == reflect.Slice:
		field = field.Convert(c.typ)
	}
	// As pgx does with a parameter, try the column's format and then text.
	given := field.Interface()
	format := c.wire.format
	data, err := s.types.Encode(c.wire.oid, format, given, []byte{})
	if err != nil && format != pgtype.TextFormatCode {
		format = pgtype.TextFormatCode
		data, err = s.types.Encode(c.wire.oid, format, given, []byte{})
	}
	var v convert.Value
	if err == nil {
		v, err = c.wire.parse(s.types, format, data)
	}
	if err != nil {
		return v, convert.Hide(fmt.Sprintf("pgx cannot write this %T to the column", given), err)
	}
	return v, nil
}

func (c *codec) decode(v convert.Value, field reflect.Value) error {
	s := c.borrow()
	defer c.sessions.Put(s)
	field.SetZero() // pgx may merge, into memory that an earlier row still has
	target := field.Addr()
	if field.Type() != c.typ {
		target = target.Convert(reflect.PointerTo(c.typ))
	}
	data, err := c.wire.print(s.types, v)
	if err == nil {
		err = s.scan.Scan(data, target.Interface())
	}
	if err != nil {
		return convert.Hide(fmt.Sprintf("pgx cannot read its value into %v", field.Type()), err)
	}
	return nil
}
