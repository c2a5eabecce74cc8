package sqltable

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/internal/element"
	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/rowcache/key"
)

// Split returns the first n elements of a tuple, and the others.
func Split(tuple []byte, n int) (first, rest []byte) {
	rest = tuple
	for range n {
		_, rest = element.Cut(rest)
	}
	return slices.Clip(tuple[:len(tuple)-len(rest)]), rest
}

// RowOf returns the elements of a tuple that is well formed.
func RowOf(tuple []byte) (row relation.Row) {
	for len(tuple) > 0 {
		var first []byte
		first, tuple = element.Cut(tuple)
		row = append(row, ascending(first))
	}
	return row
}

func ascending(e []byte) relation.Value {
	if element.DirectionOf(e[0]) == element.Descending {
		e = bytes.Clone(e)
		element.Invert(e)
	}
	return relation.Value{Element: e}
}

// Cut takes one element off the front of a tuple from the user.
func (c *Column) Cut(tuple []byte) (v relation.Value, rest []byte, err error) {
	_, descending, rest, err := key.DecodeAny(tuple)
	switch {
	case err != nil:
		return v, nil, err
	case descending && !c.Descending:
		return v, nil, errors.New("it is ascending: encode it with key.Append")
	case !descending && c.Descending:
		return v, nil, errors.New("it is descending: encode it with key.AppendDesc")
	}
	return ascending(tuple[:len(tuple)-len(rest)]), rest, nil
}

// Check returns an error if the column cannot hold v or, in an address, if no key that is read from it has v.
func (c *Column) Check(v relation.Value) error {
	value, size := convert.Read(v.Element, element.Ascending)
	switch {
	case size == 0:
		return errors.New("cannot store the value: no column has integers of 2^63 or more")
	case value.Class == convert.Null && c.InAddress && !c.Nullable:
		return errors.New("it is NOT NULL")
	case value.Class == convert.Null:
		return nil
	}
	switch err := c.Type.Check(value); {
	case err != nil:
		return fmt.Errorf("cannot store the value: %w", err)
	case !c.isFolded(value):
		return errors.New("the text is not how a key spells it")
	case c.Fold != nil && value.Class != convert.Text && !bytes.Equal(c.Fold(v.Element), v.Element):
		return fmt.Errorf("the key has %v, which would read back as %v", value.Class, convert.Of(c.Fold(v.Element)).Class)
	}
	return nil
}

// mayHave reports whether v is unknown, or is what a read of the column could give. v may have any bytes.
func (c *Column) mayHave(v relation.Value) bool {
	if v.Element == nil || v.IsNull() {
		return v.Element == nil || c.Nullable
	}
	value, size := convert.Read(v.Element, element.Ascending)
	return size > 0 && size == len(v.Element) && value.Class != convert.Null && c.Type.Check(value) == nil && c.Type.CheckLookup(value) == nil
}

// Decode appends a value for each column to a row, and checks it. If omit, which may be nil,
// returns true for one, that stays unknown and need not suit its column.
func Decode(row relation.Row, columns []Column, tuple []byte, omit func(*Column, relation.Value) bool) (relation.Row, error) {
	for i := range columns {
		c := &columns[i]
		v, rest, err := c.Cut(tuple)
		if err == nil && omit != nil && omit(c, v) {
			v = relation.Value{}
		} else if err == nil {
			err = c.Check(v)
		}
		if err != nil {
			return nil, fmt.Errorf("column %q: %w", c.Name, err)
		}
		row, tuple = append(row, v), rest
	}
	if len(tuple) > 0 {
		return nil, fmt.Errorf("something is left over after its columns (%s)", Listed(NamesOf(columns)))
	}
	return row, nil
}

// DecodeAddress returns the values of a partition and a row key, if a row could have them.
func (t *Table) DecodeAddress(partition, key []byte) (address relation.Row, ok bool) {
	address, err := Decode(nil, t.Partition, partition, nil)
	if err == nil {
		address, err = Decode(address, t.Key, key, nil)
	}
	return address, err == nil
}

// CheckLookup refuses the partition of a typed table, or the key of a single row, if it has the
// wrong type. A raw table's keys may be any bytes.
func (t *Table) CheckLookup(partition, start, end []byte) error {
	if !t.Layout.Typed {
		return nil
	}
	tuple := partition
	if (keyspan.Span{Start: start, End: end}).IsPoint() {
		tuple = slices.Concat(partition, start)
	}
	for i := 0; i < len(t.Address) && len(tuple) > 0; i++ {
		v, size := convert.Read(tuple, element.DirectionOf(tuple[0]))
		if size == 0 {
			break // the rest is no element, so it names no row and has no type to check
		}
		if err := t.Address[i].Type.CheckLookup(v); err != nil {
			return fmt.Errorf("column %q: %w", t.Address[i].Name, err)
		}
		tuple = tuple[size:]
	}
	return nil
}
