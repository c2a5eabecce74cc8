package typed

import (
	"bytes"
	"errors"
	"fmt"
	"reflect"
	"strconv"

	"github.com/shoal/shoal/rowcache/key"
)

// A form is the option of a db tag: how a column holds a type that it cannot hold as it is.
type form string

const (
	natural form = ""
	asText  form = "text"
	asBlob  form = "blob"
)

var errNull = errors.New("it is NULL")

// isOneColumn reports whether a struct is a column's value, and not a row.
func isOneColumn(t reflect.Type) bool { return isTime(t) || scans(t) }

// coder returns the coder of a type in this column.
func (c column) coder(t reflect.Type, f form) (coder, error) {
	if inner, ok := nullableOf(t); ok {
		present, err := c.presentCoder(inner, f)
		return nullable(t, present, c.direction), err
	}
	present, err := c.presentCoder(t, f)
	switch {
	case err != nil || scans(t) && !isUUID(t):
		return present, err
	case isBytes(t):
		return orNull(c.direction, isNotNil, present), nil // as in database/sql
	}
	null := appendElement(nil, key.Null{}, c.direction)
	return coder{present.append, func(tuple []byte, v reflect.Value) ([]byte, error) {
		if bytes.HasPrefix(tuple, null) {
			return nil, fmt.Errorf("%w, which %v cannot hold: use a pointer or sql.Null", errNull, t)
		}
		return present.decode(tuple, v)
	}}, nil
}

func (c column) presentCoder(t reflect.Type, f form) (coder, error) {
	d := c.direction
	if f == natural {
		f = c.impliedForm(t)
	}
	switch {
	case isUUID(t):
		return c.uuidCoder(t, f)
	case scans(t):
		return c.scannerCoder(t, f)
	case isTime(t):
		return c.timeCoder(f)
	case isBytes(t) && f == asText:
		return c.lenient(storedAs(d, func(v reflect.Value) string { return string(v.Bytes()) },
			always(func(v reflect.Value, s string) { v.SetBytes([]byte(s)) }))), nil
	case f != natural:
		return coder{}, errForm(f, t)
	case t.Kind() == reflect.String && c.holds() == uuids:
		return c.stringAsUUID(), nil
	case t.Kind() == reflect.Bool && c.inSQLite():
		return storedAs(d, func(v reflect.Value) int64 { return bit(v.Bool()) }, setBit), nil
	}
	exact, ok := scalarCoder(t, d)
	if !ok {
		return coder{}, fmt.Errorf("%v cannot stand for a column, unless it is an sql.Scanner and a driver.Valuer", t)
	}
	return c.lenient(exact), nil
}

func errForm(f form, t reflect.Type) error {
	return fmt.Errorf("the db tag's option %q does not apply to %v", f, t)
}

func bit(b bool) int64 {
	if b {
		return 1
	}
	return 0
}

func setBit(v reflect.Value, n int64) error {
	if n != 0 && n != 1 {
		return errDoesNotFit(n, v)
	}
	v.SetBool(n == 1)
	return nil
}

// lenient also reads what database/sql would: an integer or a numeric as a float, and text
// and bytes as each other. A key gets no such help: it must encode as it was read.
func (c column) lenient(exact coder) coder {
	if c.inKey {
		return exact
	}
	return coder{exact.append, func(tuple []byte, v reflect.Value) ([]byte, error) {
		rest, mismatch := exact.decode(tuple, v)
		if mismatch == nil {
			return rest, nil
		}
		element, _, rest, err := key.DecodeAny(tuple)
		switch e := element.(type) {
		case int64:
			if v.CanFloat() {
				return rest, setFloat(v, float64(e))
			}
		case string:
			if isBytes(v.Type()) {
				v.SetBytes([]byte(e))
				return rest, nil
			}
			if f, err := strconv.ParseFloat(e, 64); err == nil && v.CanFloat() {
				return rest, setFloat(v, f)
			}
		case []byte:
			if v.Kind() == reflect.String {
				v.SetString(string(e))
				return rest, nil
			}
		}
		if err != nil {
			return nil, err
		}
		return nil, fmt.Errorf("%v cannot hold %.64s", v.Type(), key.Format(tuple[:len(tuple)-len(rest)]))
	}}
}
