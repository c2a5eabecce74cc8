package postgres

import (
	"encoding/json"
	"fmt"
	"reflect"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/internal/pgschema"
	"github.com/shoal/shoal/internal/sqltable"
)

// classOf returns the class of a kind's values.
func classOf(k pgschema.Kind) convert.Class {
	switch k {
	case pgschema.Int2, pgschema.Int4, pgschema.Int8:
		return convert.Integer
	case pgschema.Float4, pgschema.Float8:
		return convert.Float
	case pgschema.Bool:
		return convert.Bool
	case pgschema.Bytea:
		return convert.Bytes
	case pgschema.UUID:
		return convert.UUID
	case pgschema.Date, pgschema.Timestamp, pgschema.Timestamptz:
		return convert.Time
	default:
		return convert.Text
	}
}

func (p *columnType) Converter(sqltable.Column) convert.Converter {
	return converter{typeName: p.TypeName, class: classOf(p.Kind), wire: wireOf(p.Column)}
}

// A converter relates a column to Go types.
//
// pgx decides how a field is converted. A plain type with no methods of its own is copied in place
// of that, which is faster and which the tests prove equal. The options of a db tag, which pgx does
// not know, are those of package convert.
type converter struct {
	typeName string
	class    convert.Class
	wire     wire
}

func (c converter) ConvertsItself(t reflect.Type) bool {
	own := c.wire.methodsOf(t)
	return own.reads || own.writes || isPgtype(t)
}

func isPgtype(t reflect.Type) bool { return t.PkgPath() == reflect.TypeFor[pgtype.Text]().PkgPath() }

func (c converter) Convert(f convert.Field) (convert.Conversion, error) {
	isBytes := c.class == convert.Text || c.class == convert.Bytes
	switch {
	case convert.IsJSON(f.Form) && isBytes:
		return convert.JSON(f, c.class)
	case f.Form != convert.Natural && convert.ClassIn(f.Form) != c.class:
		return convert.Conversion{}, fmt.Errorf("its type is %s, which %v tagged %q cannot hold", c.typeName, f.Type, f.Form)
	case f.Form != convert.Natural:
		return convert.Nullable(f, c.tagged)
	case c.wire.isJSON() && f.Type.Kind() == reflect.Pointer && f.Type.Elem().Kind() != reflect.String:
		return c.byPgx(f, methods{}) // which also reads JSON's null as nil
	case isPgtype(f.Type) && convert.IsValueAndValid(f.Type):
		// The like of pgtype.Int8 is an sql.Null by another name.
		inner := convert.Field{Type: f.Type.Field(0).Type, InKey: f.InKey}
		if class, isPlain := convert.ClassOf(inner.Type); isPlain && class == c.class {
			conversion, err := c.present(inner)
			conversion.Inner = true
			return conversion, err
		}
	}
	return convert.Nullable(f, c.present)
}

func (c converter) standard() convert.Storage { return convert.Storage{Implied: c.impliedForm} }

// impliedForm lets text, bytes and UUIDs stand for each other, as they do in database/sql.
func (c converter) impliedForm(class convert.Class, _ bool) (convert.Form, error) {
	switch {
	case class == c.class:
	case c.class == convert.Text && (class == convert.Bytes || c.wire.isFreeText()):
		return convert.AsText, nil
	case c.class == convert.Bytes:
		return convert.AsBlob, nil
	case c.class == convert.UUID:
		return convert.AsUUID, nil
	}
	return convert.Natural, nil
}

func (c converter) tagged(f convert.Field) (convert.Conversion, error) {
	own := c.wire.methodsOf(f.Type)
	if own.reads && !convert.IsScanner(f.Type) || own.writes && !convert.IsValuer(f.Type) {
		return convert.Conversion{}, fmt.Errorf("the db tag's option %q would bypass the methods that %v has for pgx", f.Form, f.Type)
	}
	return c.standard().Standard(f)
}

// present chooses for each direction by itself, since a type may have a method for only one.
func (c converter) present(f convert.Field) (convert.Conversion, error) {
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
		plain.Direct = false
		plain.Encode = c.wire.codec(f.Type, own).encode
		return plain, nil
	case f.InKey && hasClass && !own.reads && !own.writes: // two keys might become one, as floats
		return convert.Conversion{}, c.errCannotHold(f)
	}
	conversion, err := c.byPgx(f, own)
	if isPlain && !own.writes {
		conversion.Encode = plain.Encode
	}
	if c.class == convert.UUID && convert.IsCommonUUID(f.Type) {
		conversion.Direct, conversion.Class = true, c.class
	}
	return conversion, err
}

// plain returns the conversion that copies a field, if its type is plain and suits the column.
func (c converter) plain(f convert.Field) (_ convert.Conversion, ok bool) {
	if f.Type.Kind() == reflect.Slice && c.class == convert.Text {
		// The bytes of an address, of small numbers and of an array's items are no text.
		if f.Type.PkgPath() == "net" || f.Type.Elem() != reflect.TypeFor[byte]() || c.wire.isIntegerArray() {
			return convert.Conversion{}, false
		}
	}
	plain, err := c.standard().Plain(f)
	if err != nil || plain.Class != c.class {
		return plain, false
	}
	if c.class == convert.Time {
		stored := storedTime(c.wire.kind)
		given := plain.Encode
		plain.StoredTime = stored
		plain.Encode = func(field reflect.Value) (convert.Value, error) {
			v, err := given(field)
			v.Time = stored(v.Time)
			return v, err
		}
	}
	return plain, true
}

func (c converter) byPgx(f convert.Field, own methods) (convert.Conversion, error) {
	codec := c.wire.codec(f.Type, own)
	if !codec.canScan() {
		return convert.Conversion{}, c.errCannotHold(f)
	}
	return convert.Conversion{Encode: codec.encode, Decode: codec.decode}, nil
}

func (c converter) errCannotHold(f convert.Field) error {
	advice := [...]string{
		convert.Text: "a string", convert.Integer: "an integer", convert.Float: "a float", convert.Bool: "a bool",
		convert.Bytes: "a []byte", convert.UUID: "a [16]byte or a string", convert.Time: "a time.Time",
	}[c.class]
	return fmt.Errorf("its type is %s, which %v cannot hold: use %s, or an sql.Scanner", c.typeName, f.Type, advice)
}
