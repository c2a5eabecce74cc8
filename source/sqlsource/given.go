package sqlsource

import (
	"bytes"
	"slices"

	"github.com/shoal/shoal/internal/element"
	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache/key"
)

// A givenRow is the row of a put. Its slices follow the table's columns.
type givenRow struct {
	table   *sqltable.Table
	values  []any
	omitted []bool // the database decides, or keeps what it has
}

// decodeRow omits the columns in which the value agrees with expected, which may be empty.
func (w *writer) decodeRow(t *sqltable.Table, m relation.Mutation, expected []byte) (row givenRow, err error) {
	row = givenRow{table: t, values: make([]any, 0, len(t.Columns))}
	decoding := func(decode sqltable.Decoder, inValue bool) sqltable.Decoder {
		return func(c sqltable.Column, tuple []byte) (any, []byte, error) {
			v, _, rest, err := key.DecodeAny(tuple)
			omit := c.Extra || w.leavesToDatabase(t, c, v, inValue)
			if inValue && len(expected) > 0 {
				var was []byte
				was, expected = element.Cut(expected)
				now, _ := element.Cut(tuple)
				omit = omit || bytes.Equal(was, now)
			}
			row.omitted = append(row.omitted, omit)
			if omit {
				return nil, rest, err // it need not suit the column
			}
			return decode(c, tuple)
		}
	}
	if row.values, err = sqltable.DecodeTuple(row.values, t.Partition, m.Partition, decoding(sqltable.DecodeKey, false)); err != nil {
		return row, sqltable.Refusef("partition key: %w", err)
	}
	if row.values, err = sqltable.DecodeTuple(row.values, t.Key, m.Key, decoding(sqltable.DecodeKey, false)); err != nil {
		return row, sqltable.Refusef("row key: %w", err)
	}
	if row.values, err = sqltable.DecodeTuple(row.values, t.Value, m.Value, decoding(sqltable.DecodeValue, true)); err != nil {
		return row, sqltable.Refusef("value: %w", err)
	}
	return row, nil
}

// leavesToDatabase reports whether a column is not written, though the put has v for it.
func (w *writer) leavesToDatabase(t *sqltable.Table, c sqltable.Column, v any, inValue bool) bool {
	switch {
	case w.Verbatim, !w.Insert && !inValue:
		return false
	case c.Generated, c.HasDefault && slices.Contains(w.Defaults, c.Name):
		return true
	}
	// In a key of several columns, a default is more likely a constant than a new id.
	isID := c.Serial || c.HasDefault && sqltable.Find(t.Identity, c.Name) >= 0 && (len(t.Identity) == 1 || !w.Insert)
	return isID && (isZero(v) || v == (key.Null{}) && !c.Nullable)
}

func isZero(v any) bool {
	if b, ok := v.([]byte); ok {
		return len(b) == 0
	}
	return v == int64(0) || v == "" || v == [16]byte{}
}

func (r givenRow) address() []any { return r.values[:len(r.table.Address)] }

// checkNewAddress refuses to write a zero where the database would have chosen a number.
func (r givenRow) checkNewAddress() error {
	for i, c := range r.table.Address {
		if c.Serial && (isZero(r.values[i]) || r.values[i] == nil && !c.Nullable) {
			return sqltable.Refusef("column %q: the database numbers it, and no row has a zero there; use Insert to add one", c.Name)
		}
	}
	return nil
}

// identity reports false if the row lacks it, or has only a zero value for it.
func (r givenRow) identity() (values []any, ok bool) {
	for _, c := range r.table.Identity {
		at := sqltable.Find(r.table.Columns, c.Name)
		if at < 0 || r.omitted[at] || r.values[at] == nil {
			return nil, false
		}
		values = append(values, r.values[at])
		ok = ok || at < len(r.table.Address) || !isZero(r.values[at])
	}
	return values, ok
}

// insistsOn reports whether the value's column i was given, although no update can change it.
func (r givenRow) insistsOn(i int) bool {
	return r.table.Value[i].Immutable && !r.omitted[len(r.table.Address)+i]
}

// assignments has each column once. A folded one gives way to one that has the spelling.
func (r givenRow) assignments(wanted func(i int, c sqltable.Column) bool) (set []sqltable.Assignment) {
	for i, c := range r.table.Columns {
		if c.Generated || r.omitted[i] || !wanted(i, c) {
			continue
		}
		if at := slices.IndexFunc(set, func(a sqltable.Assignment) bool { return a.Column.Name == c.Name }); at < 0 {
			set = append(set, sqltable.Assignment{Column: c, Value: r.values[i]})
		} else if c.Folding == sqltable.FoldNone {
			set[at] = sqltable.Assignment{Column: c, Value: r.values[i]}
		}
	}
	return set
}

func (r givenRow) inserted() []sqltable.Assignment {
	return r.assignments(func(int, sqltable.Column) bool { return true })
}

// updated has the value and, for a row that moves, what differs in its address.
func (r givenRow) updated(s *sqltable.Shape, old *sqltable.Record, moves bool) []sqltable.Assignment {
	return r.assignments(func(i int, c sqltable.Column) bool {
		if i >= len(r.table.Address) {
			return !c.Immutable
		}
		if !moves {
			return false
		}
		was, _ := s.Relation.Tuple(old.Row, []relation.Column{c.InKey()})
		return !bytes.Equal(was, sqltable.AppendValue(nil, r.values[i], c.Inverted))
	})
}
