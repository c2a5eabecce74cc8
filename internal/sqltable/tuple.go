package sqltable

import (
	"errors"
	"fmt"
	"time"

	"github.com/shoal/shoal/rowcache/key"
)

// AppendValue appends the element of a value, which is nil for NULL.
func AppendValue(dst []byte, v any, inverted bool) []byte {
	switch v := v.(type) {
	case int64:
		return AppendElement(dst, v, inverted)
	case float64:
		return AppendElement(dst, v, inverted)
	case string:
		return AppendElement(dst, v, inverted)
	case []byte:
		return AppendElement(dst, v, inverted)
	case uint64:
		return AppendElement(dst, v, inverted)
	case bool:
		return AppendElement(dst, v, inverted)
	case time.Time:
		return AppendElement(dst, v, inverted)
	case [16]byte:
		return AppendElement(dst, v, inverted)
	}
	return AppendElement(dst, key.Null{}, inverted)
}

// AppendElement appends v in either direction.
func AppendElement[T key.Element](dst []byte, v T, inverted bool) []byte {
	if inverted {
		return key.AppendDesc(dst, v)
	}
	return key.Append(dst, v)
}

// AppendTuple encodes values as the driver returned them.
func AppendTuple(dst []byte, columns []Column, values []any, inKey bool) (_ []byte, err error) {
	for i, v := range values {
		if dst, err = columns[i].Type.AppendRead(dst, &columns[i], v, inKey); err != nil {
			return nil, err
		}
	}
	return dst, nil
}

var (
	errAscending  = errors.New("it is ascending: encode it with key.Append")
	errDescending = errors.New("it is descending: encode it with key.AppendDesc")
)

// A Decoder takes one column's value off the front of a tuple.
type Decoder func(c Column, tuple []byte) (v any, rest []byte, err error)

// DecodeValue is the decoder of a column outside the address.
func DecodeValue(c Column, tuple []byte) (v any, rest []byte, err error) {
	v, inverted, rest, err := key.DecodeAny(tuple)
	if v == (key.Null{}) {
		v = nil
	}
	switch {
	case err != nil:
	case inverted && !c.Inverted:
		err = errAscending
	case !inverted && c.Inverted:
		err = errDescending
	default:
		err = c.Type.CheckValue(v)
	}
	return v, rest, err
}

// DecodeKey accepts only what a key read from the column could be.
func DecodeKey(c Column, tuple []byte) (v any, rest []byte, err error) {
	if v, rest, err = DecodeValue(c, tuple); err != nil {
		return nil, nil, err
	}
	if !c.isFolded(v) {
		return nil, nil, errors.New("the text is not how a key spells it")
	}
	return v, rest, c.Type.CheckKey(v)
}

// DecodeTuple appends one value for each column to dst.
func DecodeTuple(dst []any, columns []Column, tuple []byte, decode Decoder) ([]any, error) {
	for _, c := range columns {
		v, rest, err := decode(c, tuple)
		if err != nil {
			return nil, fmt.Errorf("column %q: %w", c.Name, err)
		}
		dst = append(dst, v)
		tuple = rest
	}
	if len(tuple) > 0 {
		return nil, fmt.Errorf("something is left over after its columns (%s)", Listed(NamesOf(columns)))
	}
	return dst, nil
}
