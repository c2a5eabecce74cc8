package sqlsource

import (
	"bytes"
	"slices"

	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/rowcache/key"
)

// A givenRow is the row of a put. Its slices follow the table's columns.
type givenRow struct {
	table   *table
	values  []any
	omitted []bool // the database decides, or keeps what it has
}

// An assignment is a value for a column.
type assignment struct {
	column column
	value  any
}

func (w *writer) decodeRow(t *table, m relation.Mutation) (row givenRow, err error) {
	row = givenRow{table: t, values: make([]any, 0, len(t.columns))}
	expected := w.Expected
	decoding := func(decode decoder, inValue bool) decoder {
		return func(c column, tuple []byte) (any, []byte, error) {
			v, _, rest, err := key.DecodeAny(tuple)
			omit := c.extra || w.leavesToDatabase(t, c, v, inValue)
			if inValue && len(expected) > 0 {
				was := expected[:elementSize(expected)]
				expected = expected[len(was):]
				omit = omit || bytes.Equal(was, tuple[:elementSize(tuple)])
			}
			row.omitted = append(row.omitted, omit)
			if omit {
				return nil, rest, err // it need not suit the column
			}
			return decode(c, tuple)
		}
	}
	if row.values, err = decodeTuple(row.values, t.partition, m.Partition, decoding(decodeKey, false)); err != nil {
		return row, refusef("partition key: %v", err)
	}
	if row.values, err = decodeTuple(row.values, t.key, m.Key, decoding(decodeKey, false)); err != nil {
		return row, refusef("row key: %v", err)
	}
	if row.values, err = decodeTuple(row.values, t.value, m.Value, decoding(decodeValue, true)); err != nil {
		return row, refusef("value: %v", err)
	}
	return row, nil
}

// leavesToDatabase reports whether a column is not written, though the put has v for it.
func (w *writer) leavesToDatabase(t *table, c column, v any, inValue bool) bool {
	switch {
	case w.verbatim, !w.Insert && !inValue:
		return false
	case c.generated, c.hasDefault && slices.Contains(w.Defaults, c.name):
		return true
	}
	// In a key of several columns, a default is more likely a constant than a new id.
	isID := c.serial || c.hasDefault && find(t.identity, c.name) >= 0 && (len(t.identity) == 1 || !w.Insert)
	return isID && (isZero(v) || v == (key.Null{}) && !c.nullable)
}

func isZero(v any) bool {
	if b, ok := v.([]byte); ok {
		return len(b) == 0
	}
	return v == int64(0) || v == "" || v == [16]byte{}
}

func (r givenRow) address() []any { return r.values[:len(r.table.address)] }

// checkNewAddress refuses to write a zero where the database would have chosen a number.
func (r givenRow) checkNewAddress() error {
	for i, c := range r.table.address {
		if c.serial && (isZero(r.values[i]) || r.values[i] == nil && !c.nullable) {
			return refusef("column %q: the database numbers it, and no row has a zero there; use Insert to add one", c.name)
		}
	}
	return nil
}

// identity reports false if the row lacks it, or has only a zero value for it.
func (r givenRow) identity() (values []any, ok bool) {
	for _, c := range r.table.identity {
		at := find(r.table.columns, c.name)
		if at < 0 || r.omitted[at] || r.values[at] == nil {
			return nil, false
		}
		values = append(values, r.values[at])
		ok = ok || at < len(r.table.address) || !isZero(r.values[at])
	}
	return values, ok
}

// insistsOn reports whether the value's column i was given, although no update can change it.
func (r givenRow) insistsOn(i int) bool {
	return r.table.value[i].immutable && !r.omitted[len(r.table.address)+i]
}

// assignments has each column once. A folded one gives way to one that has the spelling.
func (r givenRow) assignments(wanted func(i int, c column) bool) (set []assignment) {
	for i, c := range r.table.columns {
		if c.generated || r.omitted[i] || !wanted(i, c) {
			continue
		}
		if at := slices.IndexFunc(set, func(a assignment) bool { return a.column.name == c.name }); at < 0 {
			set = append(set, assignment{c, r.values[i]})
		} else if c.folding == foldNone {
			set[at] = assignment{c, r.values[i]}
		}
	}
	return set
}

func (r givenRow) inserted() []assignment {
	return r.assignments(func(int, column) bool { return true })
}

// updated has the value and, for a row that moves, what differs in its address.
func (r givenRow) updated(s *shape, old *record, moves bool) []assignment {
	return r.assignments(func(i int, c column) bool {
		if i >= len(r.table.address) {
			return !c.immutable
		}
		if !moves {
			return false
		}
		was, _ := s.relation.Tuple(old.row, []relation.Column{c.inKey()})
		return !bytes.Equal(was, appendValue(nil, r.values[i], c.inverted))
	})
}
