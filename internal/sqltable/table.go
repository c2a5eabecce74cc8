package sqltable

import (
	"fmt"
	"slices"

	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/rowcache/key"
)

// A Table is a definition under a layout: one access path. It never changes.
type Table struct {
	*Definition
	Name                  string // as a cache knows it
	Partition, Key, Value []Column
	Address               []Column // partition and key
	Columns               []Column // all three
	Filter                relation.Predicate
	rules                 Rules
	Projection            *relation.Projection // of all those, once it is served

	SharesNull bool       // several rows may have an address that has a NULL
	Identifier Identifier // nil unless a cache needs one to find a row
	WalkOrder  []int      // the partition's columns, as the index has them
	predicate  string     // of that index, if it is partial
}

// CheckLookup refuses the partition of a typed table, or the key of a single row, if it has the
// wrong type. A raw table's keys may be any bytes.
func (t *Table) CheckLookup(partition, start, end []byte) error {
	if !t.rules.Typed {
		return nil
	}
	tuple := partition
	if (keyspan.Span{Start: start, End: end}).IsPoint() {
		tuple = slices.Concat(partition, start)
	}
	for _, c := range t.Address {
		v, _, rest, err := key.DecodeAny(tuple)
		if err != nil {
			return nil //nolint:nilerr // the rest is no element, so it names no row and has no type to check
		}
		if err := c.Type.CheckLookup(v); err != nil {
			return fmt.Errorf("column %q: %w", c.Name, err)
		}
		tuple = rest
	}
	return nil
}

// FindPartition returns the values of a partition key, if rows could have it.
func (t *Table) FindPartition(partition []byte) (values []any, ok bool) {
	values, err := DecodeTuple(nil, t.Partition, partition, DecodeKey)
	return values, err == nil
}

// DecodeAddress returns the values of a partition and a row key, or why no row could have them.
func (t *Table) DecodeAddress(partition, key []byte) ([]any, error) {
	values, err := DecodeTuple(make([]any, 0, len(t.Columns)), t.Partition, partition, DecodeKey)
	if err != nil {
		return nil, err
	}
	return DecodeTuple(values, t.Key, key, DecodeKey)
}
