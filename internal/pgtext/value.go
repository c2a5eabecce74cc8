// Package pgtext turns PostgreSQL's text for a value into an element of package key, and back. The
// SQL source and the feed both go through [Kind.Append], so a row has the same bytes whether selected
// or streamed.
//
// The text is what a type's output function writes under [Settings]. A replication connection must
// therefore start with those as its runtime parameters, and must not ask pgoutput for binary.
package pgtext

import (
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/rowcache/key"
)

// Settings returns the session settings, by name, under which a value has one
// text. The caller owns the map.
func Settings() map[string]string {
	return map[string]string{
		"client_encoding":       "UTF8",
		"DateStyle":             "ISO, MDY",
		"TimeZone":              "UTC",
		"IntervalStyle":         "postgres",
		"extra_float_digits":    "1",
		"bytea_output":          "hex",
		"lc_monetary":           "C",
		"search_path":           "pg_catalog",
		"quote_all_identifiers": "off",
	}
}

// A Kind says which element a column's values become. A domain has the kind of
// its base type.
type Kind uint8

// The kinds.
const (
	Other Kind = iota // a string: the value's text
	Text              // a string; also varchar
	Int2
	Int4
	Int8
	Float4
	Float8
	Bool
	Bytea
	UUID
	Date // a time.Time at midnight UTC
	Timestamp
	Timestamptz
)

var kinds = map[string]Kind{
	"text": Text, "varchar": Text, "int2": Int2, "int4": Int4, "int8": Int8, "float4": Float4, "float8": Float8,
	"bool": Bool, "bytea": Bytea, "uuid": UUID, "date": Date, "timestamp": Timestamp, "timestamptz": Timestamptz,
}

// KindOf takes the name of a base type that is built in. Any other name gives Other.
func KindOf(base string) Kind { return kinds[base] }

var traits = [...]struct {
	class convert.Class
	bits  int
	takes string
}{
	Other:       {convert.Text, 0, "a string of valid UTF-8 with no NUL"},
	Text:        {convert.Text, 0, "a string of valid UTF-8 with no NUL"},
	Int2:        {convert.Integer, 16, "an integer of 16 bits"},
	Int4:        {convert.Integer, 32, "an integer of 32 bits"},
	Int8:        {convert.Integer, 64, "an integer of 64 bits"},
	Float4:      {convert.Float, 32, "a float"},
	Float8:      {convert.Float, 64, "a float"},
	Bool:        {convert.Bool, 0, "a boolean"},
	Bytea:       {convert.Bytes, 0, "bytes"},
	UUID:        {convert.UUID, 0, "a UUID of 16 bytes"},
	Date:        {convert.Time, 0, "a time at midnight UTC, within PostgreSQL's years"},
	Timestamp:   {convert.Time, 0, "a time in whole microseconds, within PostgreSQL's years"},
	Timestamptz: {convert.Time, 0, "a time in whole microseconds, within PostgreSQL's years"},
}

// Class returns that of the kind's values.
func (k Kind) Class() convert.Class { return traits[k].class }

// Ordered reports whether PostgreSQL distinguishes the kind's values, and sorts
// them, as their elements do, given a collation in byte order.
func (k Kind) Ordered() bool { return k != Other && k.Class() != convert.Float }

var errSyntax = errors.New("a value is not of the column's type; has the table changed?")

// Parse returns the value that PostgreSQL prints as text. It is never NULL.
func (k Kind) Parse(text string) (v convert.Value, err error) {
	v.Class = k.Class()
	ok := true
	switch v.Class {
	case convert.Integer:
		v.Integer, err = strconv.ParseInt(text, 10, 64)
	case convert.Float:
		v.Float, err = strconv.ParseFloat(text, traits[k].bits)
	case convert.Bool:
		v.Bool, err = strconv.ParseBool(text)
	case convert.Bytes:
		text, ok = strings.CutPrefix(text, `\x`)
		v.Bytes, err = hex.DecodeString(text)
	case convert.UUID:
		v.UUID, err = convert.ParseUUID(text)
	case convert.Time:
		v.Time, ok = parseTime(text)
	default:
		v.Text = text
	}
	if err != nil || !ok {
		return v, errSyntax // the cause quotes the text
	}
	return v, nil
}

// Append adds the element of [Kind.Parse] to a tuple.
func (k Kind) Append(dst []byte, text string) ([]byte, error) {
	if k.Class() == convert.Text {
		return key.Append(dst, text), nil
	}
	v, err := k.Parse(text)
	return v.Append(dst), err
}

// Check returns an error that says what the kind takes, unless v is one of its values.
func (k Kind) Check(v convert.Value) error {
	ok := v.Class == k.Class()
	switch k.Class() {
	case convert.Text:
		ok = ok && utf8.ValidString(v.Text) && !strings.Contains(v.Text, "\x00")
	case convert.Integer:
		lo, hi := k.Steps()
		ok = ok && lo <= v.Integer && v.Integer <= hi
	case convert.Time:
		ok = ok && k.holds(v.Time)
	}
	if !ok {
		return errors.New("takes " + traits[k].takes)
	}
	return nil
}

// Input returns the text that any session reads as v, which has passed [Kind.Check].
func (k Kind) Input(v convert.Value) string {
	switch {
	case v.Class == convert.Text:
		return v.Text
	case v.Class == convert.Bytes:
		return `\x` + hex.EncodeToString(v.Bytes)
	case v.Class == convert.Time:
		return k.formatTime(v.Time)
	case math.IsInf(v.Float, 0):
		return fmt.Sprint(v.Float, "inity")
	}
	return fmt.Sprint(convert.ToDriver(v))
}

// Steps numbers the values of an integer, boolean or time kind, in order, from
// lo to hi.
func (k Kind) Steps() (lo, hi int64) {
	switch k {
	case Bool:
		return 0, 1
	case Date:
		return firstDay - 1, lastDay + 1
	case Timestamp, Timestamptz:
		return firstMicrosecond - 1, lastMicrosecond + 1
	}
	return -1 << (traits[k].bits - 1), 1<<(traits[k].bits-1) - 1
}

// Step returns the value with the number i.
func (k Kind) Step(i int64) convert.Value {
	switch k.Class() {
	case convert.Bool:
		return convert.Value{Class: convert.Bool, Bool: i == 1}
	case convert.Time:
		return convert.Value{Class: convert.Time, Time: k.timeAt(i)}
	}
	return convert.Value{Class: convert.Integer, Integer: i}
}
