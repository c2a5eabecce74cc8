package sqlite

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/shoal/shoal/internal/sqltable"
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

// affinityOf follows SQLite's rules, of which the first to match wins.
func affinityOf(declared string, strict bool) affinity {
	// ASCII only: strings.ToUpper would also make an I of a dotless one.
	declared = strings.Map(func(r rune) rune {
		if 'a' <= r && r <= 'z' {
			return r - 'a' + 'A'
		}
		return r
	}, declared)
	has := func(s string) bool { return strings.Contains(declared, s) }
	switch {
	case has("INT"):
		return affinityNumeric
	case has("CHAR"), has("CLOB"), has("TEXT"):
		return affinityText
	case has("BLOB"), declared == "", strict && declared == "ANY":
		return affinityNone
	case has("REAL"), has("FLOA"), has("DOUB"): //nolint:misspell // SQLite matches these four letters
		return affinityReal
	}
	return affinityNumeric
}

func storable(v any) bool {
	switch v := v.(type) {
	case nil, int64, string, []byte:
		return true
	case float64:
		return !math.IsNaN(v)
	}
	return false
}

func (affinity) CheckValue(v any) error {
	if storable(v) {
		return nil
	}
	why := "NaN"
	switch v.(type) {
	case bool:
		why = "booleans; use 0 or 1"
	case time.Time:
		why = "times; use text or a number"
	case [16]byte:
		why = "UUIDs; use text or bytes"
	case uint64:
		why = "integers of 2^63 or more"
	}
	return fmt.Errorf("cannot store the value: SQLite has no %s", why)
}

func (a affinity) AppendRead(dst []byte, c *sqltable.Column, v any, inKey bool) ([]byte, error) {
	v = asStored(v)
	if !storable(v) {
		return nil, fmt.Errorf("column %q: the driver returned a %T, which SQLite does not store", c.Name, v)
	}
	if inKey {
		v = a.asKey(v)
	}
	if s, ok := v.(string); ok && c.Fold != nil {
		v = c.Fold(s)
	}
	return sqltable.AppendValue(dst, v, c.Inverted), nil
}

// asStored undoes what a driver makes of a value. checkDriver has seen that this loses nothing.
func asStored(v any) any {
	switch v := v.(type) {
	case time.Time:
		return v.Format(time.RFC3339Nano)
	case []byte:
		if v == nil {
			return []byte{} // nil would bind as NULL
		}
	}
	return v
}

// asKey returns the one form that v has in a key. SQLite takes 1 and 1.0 for
// the same key, so only one of their encodings may ever name it.
func (a affinity) asKey(v any) any {
	switch n := v.(type) {
	case int64:
		if a == affinityReal {
			return float64(n)
		}
	case float64:
		if a != affinityReal && n == math.Trunc(n) && -1<<63 <= n && n < 1<<63 {
			return int64(n)
		}
	}
	return v
}

func (a affinity) CheckKey(v any) error {
	switch v.(type) {
	case int64, float64:
		if a == affinityText {
			return errors.New("it holds text, and the key has a number")
		}
		if form := a.asKey(v); form != v {
			return fmt.Errorf("the key's %T would read back as %T", v, form)
		}
	}
	return nil
}
