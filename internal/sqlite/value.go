package sqlite

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/internal/element"
	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache/key"
)

// An affinity is how SQLite converts what is stored in a column, and what is
// compared with it. See https://sqlite.org/datatype3.html.
type affinity uint8

const (
	affinityNone    affinity = iota // converts nothing
	affinityText                    // numbers become text
	affinityNumeric                 // text that reads as a number becomes one; also INTEGER
	affinityReal                    // the same, and every number is a float
)

// affinityOf follows SQLite's rules, of which the first to match wins. declared is in lower case.
func affinityOf(declared string, strict bool) affinity {
	has := func(s string) bool { return strings.Contains(declared, s) }
	switch {
	case has("int"):
		return affinityNumeric
	case has("char"), has("clob"), has("text"):
		return affinityText
	case has("blob"), declared == "", strict && declared == "any":
		return affinityNone
	case has("real"), has("floa"), has("doub"): //nolint:misspell // SQLite matches these four letters
		return affinityReal
	}
	return affinityNumeric
}

func (a affinity) makesNumbers() bool { return a == affinityNumeric || a == affinityReal }

var (
	// numberLike matches at least the text that SQLite would read as a number.
	numberLike = regexp.MustCompile(`^[[:space:]]*[+-]?[0-9.]+([eE][+-]?[0-9]*)?[[:space:]]*$`)
	// number matches only such text.
	number = regexp.MustCompile(`^[[:space:]]*[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?[[:space:]]*$`)
)

func integer(n int64) convert.Value { return convert.Value{Class: convert.Integer, Integer: n} }

// asKey returns the one form that v has in a key. SQLite takes 1 and 1.0 for
// the same key, so only one of their encodings may ever name it.
func (a affinity) asKey(v convert.Value) convert.Value {
	switch f := v.Float; {
	case v.Class == convert.Integer && a == affinityReal:
		return convert.Value{Class: convert.Float, Float: float64(v.Integer)}
	case v.Class == convert.Integer && a == affinityText:
		return convert.Value{Text: strconv.FormatInt(v.Integer, 10)}
	case v.Class == convert.Float && a == affinityText:
		return convert.Value{Text: fmt.Sprint(f)}
	case v.Class == convert.Float && a != affinityReal && f == math.Trunc(f) && -1<<63 <= f && f < 1<<63:
		return integer(int64(f))
	}
	return v
}

// fold is asKey for an element.
func (a affinity) fold(e []byte) []byte {
	if kind, _ := element.Measure(e); kind == element.KindFloat || kind == element.KindInteger && (a == affinityReal || a == affinityText) {
		return a.asKey(convert.Of(e)).Append(nil)
	}
	return e
}

// foldAsText makes text of anything, as lower() does.
func foldAsText(e []byte) []byte {
	switch v := convert.Of(e); v.Class {
	case convert.Bytes:
		return key.Append(nil, string(v.Bytes))
	case convert.Float:
		return nil // its text depends on the version of SQLite
	}
	return affinityText.fold(e)
}

// A columnType is what a column declares.
type columnType struct {
	affinity
	declared     string
	collated     bool // it has a collation other than BINARY
	integersOnly bool // it is the rowid, or an integer of a STRICT table
}

// newColumn has it read with a unary plus to hide the declared type, by which a driver would turn
// text into a time.Time and lose how it was spelled.
func newColumn(name string, t *columnType) sqltable.Column {
	quoted := quote(name)
	return sqltable.Column{
		Column: relation.Column{Name: name, Fold: t.fold}, Type: t, TypeName: t.declared,
		Quoted: quoted, Read: "+" + quoted, Equal: quoted, Sort: quoted,
	}
}

// asStored undoes what a driver makes of a value. checkDriver has seen that this loses nothing.
func asStored(v *convert.Value) {
	if v.Class == convert.Time {
		*v = convert.Value{Text: v.Time.Format(time.RFC3339Nano)}
	}
}

func (*columnType) Append(dst []byte, v *convert.Value) ([]byte, error) {
	asStored(v)
	if v.Class == convert.Bool {
		return nil, errors.New("the driver returned a boolean, which SQLite does not store")
	}
	return v.Append(dst), nil
}

func (*columnType) Check(v convert.Value) error {
	switch {
	case v.Class == convert.Bool:
		return errors.New("SQLite has no booleans; use 0 or 1")
	case v.Class == convert.Time:
		return errors.New("SQLite has no times; use text or a number")
	case v.Class == convert.UUID:
		return errors.New("SQLite has no UUIDs; use text or bytes")
	case math.IsNaN(v.Float):
		return errors.New("SQLite has no NaN")
	}
	return nil
}

// CheckLookup refuses what SQL would convert, so that '1' finds the row 1. A cache has one key for a
// row, and would call that row absent.
func (t *columnType) CheckLookup(v convert.Value) error {
	if v.Class == convert.Text && t.makesNumbers() && number.MatchString(v.Text) {
		return errors.New("the key has text that it would hold as a number")
	}
	if held := t.asKey(v).Class; held != v.Class {
		return fmt.Errorf("the key has %v, which would read back as %v", v.Class, held)
	}
	return nil
}

func (t *columnType) FilterValue(v convert.Value) (convert.Value, error) {
	switch isText := v.Class == convert.Text; {
	case v.Class == convert.Bool && v.Bool:
		v = integer(1)
	case v.Class == convert.Bool:
		v = integer(0)
	case isText && t.collated:
		return v, errors.New("its collation takes different text for equal")
	case isText && t.makesNumbers() && numberLike.MatchString(v.Text):
		return v, errors.New("it would hold the text as a number")
	}
	if t.affinity != affinityText {
		v = t.asKey(v)
	}
	return v, cmp.Or(t.Check(v), t.CheckLookup(v))
}

// Ceiling relies on SQLite and package key agreeing: numbers, text, blobs.
func (a affinity) Ceiling(bound []byte) sqltable.Cut {
	// As integers, the bits of floats sort by magnitude.
	float := func(i int64) convert.Value {
		return convert.Value{Class: convert.Float, Float: math.Copysign(math.Float64frombits(uint64(max(i, -i))), float64(i))}
	}
	switch inf := int64(math.Float64bits(math.Inf(1))); {
	case a != affinityText && sqltable.Reaches(float(inf), bound):
		f, _ := sqltable.Least(-inf, inf, float, bound)
		if n, ok := sqltable.Least(math.MinInt64, math.MaxInt64, integer, bound); ok && a != affinityReal && sqltable.Reaches(f, n.Append(nil)) {
			return sqltable.CutAt(n, false)
		}
		// A whole float may stand for the integer, which can be on either side.
		return sqltable.CutAt(a.asKey(f), !sqltable.Reaches(a.asKey(f), bound))
	case bound[0] <= element.TagString:
		s, after := sqltable.TextCeiling(element.TagString, bound)
		return sqltable.CutAt(convert.Value{Text: string(s)}, after)
	case bound[0] <= element.TagBytes:
		s, after := sqltable.TextCeiling(element.TagBytes, bound)
		return sqltable.CutAt(convert.Value{Class: convert.Bytes, Bytes: s}, after)
	}
	return sqltable.AfterAll
}
