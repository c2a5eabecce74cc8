package sqlsource

import (
	"github.com/shoal/shoal/internal/pgschema"
	"github.com/shoal/shoal/internal/sqlschema"
)

func describeType(c pgschema.Column) *sqlschema.Type {
	const numericOID, firstUserOID = 1700, 16384 // a user's type may be a domain over numeric
	codec := newPostgresCodec(c)
	t := &sqlschema.Type{Name: c.TypeName, Date: c.Kind == pgschema.Date, CodecFor: codec.suiting}
	switch c.Kind {
	case pgschema.Int2, pgschema.Int4, pgschema.Int8:
		t.Class = sqlschema.Integer
	case pgschema.Float4, pgschema.Float8:
		t.Class = sqlschema.Float
	case pgschema.Bool:
		t.Class = sqlschema.Bool
	case pgschema.Bytea:
		t.Class = sqlschema.Bytes
	case pgschema.UUID:
		t.Class = sqlschema.UUID
	case pgschema.Date, pgschema.Timestamp, pgschema.Timestamptz:
		t.Class = sqlschema.Time
	case pgschema.Other:
		t.Decimal = c.TypeOID == numericOID || c.TypeOID >= firstUserOID
		t.Parsed = codec.oid != 0 && !codec.isDocument()
	}
	return t
}
