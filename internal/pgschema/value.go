package pgschema

import (
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/shoal/shoal/rowcache/key"
)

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

// Ordered reports whether PostgreSQL distinguishes the kind's values, and sorts
// them, as their elements do, given a collation in byte order.
func (k Kind) Ordered() bool { return k != Other && k != Float4 && k != Float8 }

// Append adds a value that is not NULL, given as its text, to the tuple dst.
func (c Column) Append(dst []byte, text string) ([]byte, error) {
	var err error
	switch c.Kind {
	case Other, Text:
		dst = key.Append(dst, text)
	case Int2, Int4, Int8:
		var n int64
		n, err = strconv.ParseInt(text, 10, 64)
		dst = key.Append(dst, n)
	case Float4, Float8:
		var f float64
		f, err = strconv.ParseFloat(text, c.Kind.bits())
		dst = key.Append(dst, f)
	case Bool:
		var b bool
		b, err = strconv.ParseBool(text)
		dst = key.Append(dst, b)
	case Bytea:
		var b []byte
		b, err = parseBytea(text)
		dst = key.Append(dst, b)
	case UUID:
		var id [16]byte
		id, err = parseUUID(text)
		dst = key.Append(dst, id)
	case Date, Timestamp, Timestamptz:
		var t time.Time
		t, err = parseTime(text)
		dst = key.Append(dst, t)
	}
	if err != nil {
		return nil, fmt.Errorf("column %q: a value is no %s; has the table changed?", c.Name, c.TypeName)
	}
	return dst, nil
}

func (k Kind) bits() int {
	switch k {
	case Int2:
		return 16
	case Int4, Float4:
		return 32
	}
	return 64
}

var errSyntax = errors.New("malformed")

func parseBytea(text string) ([]byte, error) {
	digits, ok := strings.CutPrefix(text, `\x`)
	if !ok {
		return nil, errSyntax
	}
	return hex.DecodeString(digits)
}

func parseUUID(text string) ([16]byte, error) {
	b, err := hex.DecodeString(strings.ReplaceAll(text, "-", ""))
	if err != nil || len(b) != 16 {
		return [16]byte{}, errSyntax
	}
	return [16]byte(b), nil
}

// Check says why the column's type has no value v, if that is so. v is as
// key.DecodeAny returns it, and not NULL.
func (c Column) Check(v any) error {
	ok, want := false, ""
	switch k := c.Kind; k {
	case Other, Text:
		s, is := v.(string)
		ok = is && utf8.ValidString(s) && !strings.Contains(s, "\x00")
		want = "a string of valid UTF-8 with no NUL"
	case Int2, Int4, Int8:
		n, is := v.(int64)
		if lo, hi := k.Steps(); is && lo <= n && n <= hi {
			return nil
		}
		want = fmt.Sprintf("an integer of %d bits", k.bits())
	case Float4, Float8:
		_, ok = v.(float64)
		want = "a float"
	case Bool:
		_, ok = v.(bool)
		want = "a boolean"
	case Bytea:
		_, ok = v.([]byte)
		want = "bytes"
	case UUID:
		_, ok = v.([16]byte)
		want = "a UUID of 16 bytes"
	case Date:
		t, is := v.(time.Time)
		ok = is && k.holds(t)
		want = "a time at midnight UTC, within PostgreSQL's years"
	case Timestamp, Timestamptz:
		t, is := v.(time.Time)
		ok = is && k.holds(t)
		want = "a time in whole microseconds, within PostgreSQL's years"
	}
	if !ok {
		return fmt.Errorf("its type is %s, which takes %s", c.TypeName, want)
	}
	return nil
}

// Input returns the text that any session reads as v, which has passed
// [Column.Check].
func (k Kind) Input(v any) string {
	switch v := v.(type) {
	case string:
		return v
	case float64:
		if math.IsInf(v, 0) {
			return strconv.FormatFloat(v, 'g', -1, 64) + "inity"
		}
		return strconv.FormatFloat(v, 'g', -1, 64)
	case []byte:
		return `\x` + hex.EncodeToString(v)
	case [16]byte:
		return hex.EncodeToString(v[:])
	case time.Time:
		return k.formatTime(v)
	}
	return fmt.Sprint(v)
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
	return -1 << (k.bits() - 1), 1<<(k.bits()-1) - 1
}

// Step returns the value with the number i.
func (k Kind) Step(i int64) any {
	switch k {
	case Bool:
		return i == 1
	case Date, Timestamp, Timestamptz:
		return k.timeAt(i)
	}
	return i
}
