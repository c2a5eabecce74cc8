package postgres

import (
	"encoding/json"
	"fmt"
	"reflect"
	"time"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/internal/pgtext"
)

// pgx decides how a field is converted. A plain type with no methods of its own is copied in place
// of that, which is faster and which the tests prove equal. The options of a db tag, which pgx does
// not know, are those of package convert.

func (p *columnType) ConvertsItself(t reflect.Type) bool {
	own := p.methodsOf(t)
	return own.reads || own.writes || isPgtype(t)
}

func isPgtype(t reflect.Type) bool { return t.PkgPath() == reflect.TypeFor[pgtype.Text]().PkgPath() }

func (p *columnType) Convert(f convert.Field) (convert.Conversion, error) {
	isBytes := p.kind.Class() == convert.Text || p.kind.Class() == convert.Bytes
	switch {
	case convert.IsJSON(f.Form) && isBytes:
		return convert.JSON(f, p.kind.Class())
	case f.Form != convert.Natural && convert.ClassIn(f.Form) != p.kind.Class():
		return convert.Conversion{}, fmt.Errorf("its type is %s, which %v tagged %q cannot hold", p.name, f.Type, f.Form)
	case f.Form != convert.Natural:
		return convert.Nullable(f, p.tagged)
	case p.isJSON() && f.Type.Kind() == reflect.Pointer && f.Type.Elem().Kind() != reflect.String:
		return p.byPgx(f, methods{}) // which also reads JSON's null as nil
	case isPgtype(f.Type) && convert.IsValueAndValid(f.Type):
		// The like of pgtype.Int8 is an sql.Null by another name.
		inner := convert.Field{Type: f.Type.Field(0).Type, InKey: f.InKey}
		if class, isPlain := convert.ClassOf(inner.Type); isPlain && class == p.kind.Class() {
			conversion, err := p.present(inner)
			conversion.Inner = true
			return conversion, err
		}
	}
	return convert.Nullable(f, p.present)
}

func (p *columnType) standard() convert.Storage { return convert.Storage{Implied: p.impliedForm} }

// impliedForm lets text, bytes and UUIDs stand for each other, as they do in database/sql.
func (p *columnType) impliedForm(class convert.Class, _ bool) (convert.Form, error) {
	switch {
	case class == p.kind.Class():
	case p.kind.Class() == convert.Text && (class == convert.Bytes || p.isFreeText()):
		return convert.AsText, nil
	case p.kind.Class() == convert.Bytes:
		return convert.AsBlob, nil
	case p.kind.Class() == convert.UUID:
		return convert.AsUUID, nil
	}
	return convert.Natural, nil
}

func (p *columnType) tagged(f convert.Field) (convert.Conversion, error) {
	own := p.methodsOf(f.Type)
	if own.reads && !convert.IsScanner(f.Type) || own.writes && !convert.IsValuer(f.Type) {
		return convert.Conversion{}, fmt.Errorf("the db tag's option %q would bypass the methods that %v has for pgx", f.Form, f.Type)
	}
	return p.standard().Standard(f)
}

// present converts a field that is not nullable. It chooses for reading and writing separately, since a
// type may have a method for only one.
func (p *columnType) present(f convert.Field) (convert.Conversion, error) {
	own := p.methodsOf(f.Type)
	if p.isJSON() && f.Type != reflect.TypeFor[json.RawMessage]() {
		own = own.withJSON(f.Type)
	}
	plain, isPlain := p.plain(f)
	_, hasClass := convert.ClassOf(f.Type)
	switch {
	case isPlain && !own.reads && !own.writes:
		return plain, nil
	case isPlain && !own.reads:
		plain.Direct = false
		plain.Encode = p.codec(f.Type, own).encode
		return plain, nil
	case f.InKey && hasClass && !own.reads && !own.writes: // two keys might become one, as floats
		return convert.Conversion{}, p.errCannotHold(f)
	}
	conversion, err := p.byPgx(f, own)
	if isPlain && !own.writes {
		conversion.Encode = plain.Encode
	}
	if p.kind.Class() == convert.UUID && convert.IsCommonUUID(f.Type) {
		conversion.Direct, conversion.Class = true, p.kind.Class()
	}
	return conversion, err
}

// plain returns the conversion that copies a field, if its type is plain and suits the column.
func (p *columnType) plain(f convert.Field) (_ convert.Conversion, ok bool) {
	if f.Type.Kind() == reflect.Slice && p.kind.Class() == convert.Text {
		// The bytes of an address, of small numbers and of an array's items are no text.
		if f.Type.PkgPath() == "net" || f.Type.Elem() != reflect.TypeFor[byte]() || p.isIntegerArray() {
			return convert.Conversion{}, false
		}
	}
	plain, err := p.standard().Plain(f)
	if err != nil || plain.Class != p.kind.Class() {
		return plain, false
	}
	if p.kind.Class() == convert.Time {
		stored := storedTime(p.kind)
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

func (p *columnType) byPgx(f convert.Field, own methods) (convert.Conversion, error) {
	codec := p.codec(f.Type, own)
	if !codec.canScan() {
		return convert.Conversion{}, p.errCannotHold(f)
	}
	return convert.Conversion{Encode: codec.encode, Decode: codec.decode}, nil
}

func (p *columnType) errCannotHold(f convert.Field) error {
	advice := [...]string{
		convert.Text: "a string", convert.Integer: "an integer", convert.Float: "a float", convert.Bool: "a bool",
		convert.Bytes: "a []byte", convert.UUID: "a [16]byte or a string", convert.Time: "a time.Time",
	}[p.kind.Class()]
	return fmt.Errorf("its type is %s, which %v cannot hold: use %s, or an sql.Scanner", p.name, f.Type, advice)
}

// storedTime returns the function that gives what a column of a kind holds for a time, as pgx
// would write it. A key must be as it is stored.
func storedTime(k pgtext.Kind) func(time.Time) time.Time {
	switch k {
	case pgtext.Date:
		return convert.Day
	case pgtext.Timestamp:
		return wallClock
	default:
		return microseconds
	}
}

func microseconds(t time.Time) time.Time { return time.Unix(t.Unix(), int64(t.Nanosecond()/1e3*1e3)) }

// wallClock returns the time in UTC that reads as t does on its own clock.
func wallClock(t time.Time) time.Time {
	_, offset := t.Zone()
	return microseconds(t.Add(time.Duration(offset) * time.Second))
}
