// Package pgconvert relates the columns of PostgreSQL to Go types.
//
// pgx decides how a field is converted. A plain type with no methods of its own is copied in place
// of that, which is faster and which the tests prove equal. The options of a db tag, which pgx does
// not know, are those of package convert.
package pgconvert

import (
	"encoding/json"
	"fmt"
	"reflect"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/internal/pgschema"
	"github.com/shoal/shoal/internal/sqlschema"
)

// ClassOf returns the class of a kind's values.
func ClassOf(k pgschema.Kind) sqlschema.Class {
	switch k {
	case pgschema.Int2, pgschema.Int4, pgschema.Int8:
		return sqlschema.Integer
	case pgschema.Float4, pgschema.Float8:
		return sqlschema.Float
	case pgschema.Bool:
		return sqlschema.Bool
	case pgschema.Bytea:
		return sqlschema.Bytes
	case pgschema.UUID:
		return sqlschema.UUID
	case pgschema.Date, pgschema.Timestamp, pgschema.Timestamptz:
		return sqlschema.Time
	default:
		return sqlschema.Text
	}
}

// New returns the converter of a column.
func New(c pgschema.Column) sqlschema.Converter {
	return converter{typeName: c.TypeName, class: ClassOf(c.Kind), wire: wireOf(c)}
}

type converter struct {
	typeName string
	class    sqlschema.Class
	wire     wire
}

func (c converter) ConvertsItself(t reflect.Type) bool {
	own := c.wire.methodsOf(t)
	return own.reads || own.writes || isPgtype(t)
}

func isPgtype(t reflect.Type) bool { return t.PkgPath() == reflect.TypeFor[pgtype.Text]().PkgPath() }

func (c converter) Convert(f sqlschema.Field) (sqlschema.Conversion, error) {
	isBytes := c.class == sqlschema.Text || c.class == sqlschema.Bytes
	switch {
	case convert.IsJSON(f.Form) && isBytes:
		return convert.JSON(f, c.class)
	case f.Form != sqlschema.Natural && convert.ClassIn(f.Form) != c.class:
		return sqlschema.Conversion{}, fmt.Errorf("its type is %s, which %v tagged %q cannot hold", c.typeName, f.Type, f.Form)
	case f.Form != sqlschema.Natural:
		return convert.Nullable(f, c.tagged)
	case c.wire.isJSON() && f.Type.Kind() == reflect.Pointer && f.Type.Elem().Kind() != reflect.String:
		return c.byPgx(f, methods{}) // which also reads JSON's null as nil
	case isPgtype(f.Type) && convert.IsValueAndValid(f.Type):
		// The like of pgtype.Int8 is an sql.Null by another name.
		inner := sqlschema.Field{Type: f.Type.Field(0).Type, InKey: f.InKey}
		if class, isPlain := convert.ClassOf(inner.Type); isPlain && class == c.class {
			conversion, err := c.present(inner)
			conversion.Inner = true
			return conversion, err
		}
	}
	return convert.Nullable(f, c.present)
}

func (c converter) standard() convert.Column { return convert.Column{Implied: c.impliedForm} }

// impliedForm lets text, bytes and UUIDs stand for each other, as they do in database/sql.
func (c converter) impliedForm(class sqlschema.Class, _ bool) (sqlschema.Form, error) {
	switch {
	case class == c.class:
	case c.class == sqlschema.Text && (class == sqlschema.Bytes || c.wire.isFreeText()):
		return sqlschema.AsText, nil
	case c.class == sqlschema.Bytes:
		return sqlschema.AsBlob, nil
	case c.class == sqlschema.UUID:
		return convert.AsUUID, nil
	}
	return sqlschema.Natural, nil
}

func (c converter) tagged(f sqlschema.Field) (sqlschema.Conversion, error) {
	own := c.wire.methodsOf(f.Type)
	if own.reads && !sqlschema.IsScanner(f.Type) || own.writes && !sqlschema.IsValuer(f.Type) {
		return sqlschema.Conversion{}, fmt.Errorf("the db tag's option %q would bypass the methods that %v has for pgx", f.Form, f.Type)
	}
	return c.standard().Standard(f)
}

// present chooses for each direction by itself, since a type may have a method for only one.
func (c converter) present(f sqlschema.Field) (sqlschema.Conversion, error) {
	own := c.wire.methodsOf(f.Type)
	if c.wire.isJSON() && f.Type != reflect.TypeFor[json.RawMessage]() {
		own = own.withJSON(f.Type)
	}
	plain, isPlain := c.plain(f)
	_, hasClass := convert.ClassOf(f.Type)
	switch {
	case isPlain && !own.reads && !own.writes:
		return plain, nil
	case isPlain && !own.reads:
		plain.Direct, plain.Encode = false, c.wire.codec(f.Type, own).encode
		return plain, nil
	case f.InKey && hasClass && !own.reads && !own.writes: // two keys might become one, as floats
		return sqlschema.Conversion{}, c.errCannotHold(f)
	}
	conversion, err := c.byPgx(f, own)
	if isPlain && !own.writes {
		conversion.Encode = plain.Encode
	}
	if c.class == sqlschema.UUID && convert.IsCommonUUID(f.Type) {
		conversion.Direct, conversion.Class = true, c.class
	}
	return conversion, err
}

// plain returns the conversion that copies a field, if its type is plain and suits the column.
func (c converter) plain(f sqlschema.Field) (_ sqlschema.Conversion, ok bool) {
	if f.Type.Kind() == reflect.Slice && c.class == sqlschema.Text {
		// The bytes of an address, of small numbers and of an array's items are no text.
		if f.Type.PkgPath() == "net" || f.Type.Elem() != reflect.TypeFor[byte]() || c.wire.isIntegerArray() {
			return sqlschema.Conversion{}, false
		}
	}
	plain, err := c.standard().Plain(f)
	if err != nil || plain.Class != c.class {
		return plain, false
	}
	if c.class == sqlschema.Time {
		stored, given := storedTime(c.wire.kind), plain.Encode
		plain.StoredTime = stored
		plain.Encode = func(field reflect.Value) (sqlschema.Value, error) {
			v, err := given(field)
			v.Time = stored(v.Time)
			return v, err
		}
	}
	return plain, true
}

func (c converter) byPgx(f sqlschema.Field, own methods) (sqlschema.Conversion, error) {
	codec := c.wire.codec(f.Type, own)
	if !codec.canScan() {
		return sqlschema.Conversion{}, c.errCannotHold(f)
	}
	return sqlschema.Conversion{Encode: codec.encode, Decode: codec.decode}, nil
}

func (c converter) errCannotHold(f sqlschema.Field) error {
	advice := [...]string{
		sqlschema.Text: "a string", sqlschema.Integer: "an integer", sqlschema.Float: "a float", sqlschema.Bool: "a bool",
		sqlschema.Bytes: "a []byte", sqlschema.UUID: "a [16]byte or a string", sqlschema.Time: "a time.Time",
	}[c.class]
	return fmt.Errorf("its type is %s, which %v cannot hold: use %s, or an sql.Scanner", c.typeName, f.Type, advice)
}
