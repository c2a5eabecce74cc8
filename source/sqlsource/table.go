package sqlsource

import (
	"errors"
	"fmt"

	"github.com/shoal/shoal/rowcache/key"
)

// A table is a definition under a Mapping. It never changes.
type table struct {
	name                  string
	partition, key, value []column
	identity              []column // partition and key
	columns               []column // all three
}

// A column's values are nil, int64, float64, string or a non-nil []byte.
type column struct {
	name      string
	quoted    string
	affinity  affinity
	nullable  bool
	generated bool
	desc      bool // it is read in descending order
	inverted  bool // it is encoded descending, which a partition column never is
}

func appendValue(dst []byte, v any, inverted bool) []byte {
	switch v := v.(type) {
	case int64:
		return appendElement(dst, v, inverted)
	case float64:
		return appendElement(dst, v, inverted)
	case string:
		return appendElement(dst, v, inverted)
	case []byte:
		return appendElement(dst, v, inverted)
	}
	return appendElement(dst, key.Null{}, inverted)
}

func appendElement[T key.Element](dst []byte, v T, inverted bool) []byte {
	if inverted {
		return key.AppendDesc(dst, v)
	}
	return key.Append(dst, v)
}

// appendTuple encodes values as the driver returned them.
func appendTuple(dst []byte, columns []column, values []any) ([]byte, error) {
	for i, v := range values {
		if !storable(v) {
			return nil, fmt.Errorf("column %q: the driver returned a %T, which SQLite does not store", columns[i].name, v)
		}
		dst = appendValue(dst, v, columns[i].inverted)
	}
	return dst, nil
}

var (
	errAscending  = errors.New("it is ascending: encode it with key.Append")
	errDescending = errors.New("it is descending: encode it with key.AppendDesc")
)

// A decoder takes one column's value off the front of a tuple.
type decoder func(c column, tuple []byte) (v any, rest []byte, err error)

func decodeValue(c column, tuple []byte) (v any, rest []byte, err error) {
	v, inverted, rest, err := key.DecodeAny(tuple)
	if v == (key.Null{}) {
		v = nil
	}
	switch {
	case err != nil:
	case inverted && !c.inverted:
		err = errAscending
	case !inverted && c.inverted:
		err = errDescending
	case !storable(v):
		err = errNotStorable(key.Format(tuple[:len(tuple)-len(rest)]), v)
	}
	return v, rest, err
}

// decodeKey accepts only what a key read from the column could be.
func decodeKey(c column, tuple []byte) (v any, rest []byte, err error) {
	if v, rest, err = decodeValue(c, tuple); err != nil {
		return nil, nil, err
	}
	return v, rest, c.checkKey(v)
}

// decodeTuple appends one value for each column to dst.
func decodeTuple(dst []any, columns []column, tuple []byte, decode decoder) ([]any, error) {
	for _, c := range columns {
		v, rest, err := decode(c, tuple)
		if err != nil {
			return nil, fmt.Errorf("column %q: %w", c.name, err)
		}
		dst, tuple = append(dst, v), rest
	}
	if len(tuple) > 0 {
		return nil, fmt.Errorf("%s is left over after its columns (%s)", key.Format(tuple), listed(namesOf(columns)))
	}
	return dst, nil
}

// show returns values for an error message.
func show(values ...any) string {
	var tuple []byte
	for _, v := range values {
		tuple = appendValue(tuple, v, false)
	}
	return key.Format(tuple)
}
