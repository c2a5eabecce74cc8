package sqlsource

import (
	"bytes"
	"slices"

	"github.com/shoal/shoal/internal/element"
	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache/key"
)

// The row of a put has a value for each of its table's columns. An unknown one is omitted: the
// database decides it, or keeps what it has.

// decodeRow omits the columns in which the value agrees with base, which may be empty.
func (w *writer) decodeRow(t *sqltable.Table, m relation.Mutation, base []byte) (row relation.Row, err error) {
	omit := func(c *sqltable.Column, v relation.Value) bool {
		var was []byte
		if !c.InAddress {
			was, base = element.Cut(base)
		}
		return c.Extra || bytes.Equal(was, v.Element) || w.leavesToDatabase(t, c, v)
	}
	if row, err = sqltable.Decode(make(relation.Row, 0, len(t.Columns)), t.Partition, m.Partition, omit); err != nil {
		return nil, sqltable.Refusef("partition key: %w", err)
	}
	if row, err = sqltable.Decode(row, t.Key, m.Key, omit); err != nil {
		return nil, sqltable.Refusef("row key: %w", err)
	}
	if row, err = sqltable.Decode(row, t.Value, m.Value, omit); err != nil {
		return nil, sqltable.Refusef("value: %w", err)
	}
	return row, nil
}

// leavesToDatabase reports whether a column is not written, though the put has v for it.
func (w *writer) leavesToDatabase(t *sqltable.Table, c *sqltable.Column, v relation.Value) bool {
	switch {
	case w.verbatim, !w.Insert && c.InAddress:
		return false
	case c.Generated, c.HasDefault && slices.Contains(w.Defaults, c.Name):
		return true
	}
	// In a key of several columns, a default is more likely a constant than a new id.
	isID := c.Serial || c.HasDefault && sqltable.Find(t.Identity, c.Name) >= 0 && (len(t.Identity) == 1 || !w.Insert)
	return isID && (isZero(v) || v.IsNull() && !c.Nullable)
}

var zeros = sqltable.RowOf(key.Append(key.Append(key.Append(key.Append(nil, 0), ""), []byte{}), [16]byte{}))

func isZero(v relation.Value) bool {
	return slices.ContainsFunc(zeros, func(zero relation.Value) bool { return bytes.Equal(zero.Element, v.Element) })
}

// identityIn returns nil if the row lacks it, or has only a zero value for it.
func identityIn(t *sqltable.Table, row relation.Row) (identity relation.Row) {
	meant := false
	for _, c := range t.Identity {
		at := sqltable.Find(t.Columns, c.Name)
		if at < 0 || row[at].Element == nil || row[at].IsNull() {
			return nil
		}
		identity = append(identity, row[at])
		meant = meant || at < len(t.Address) || !isZero(row[at])
	}
	if !meant {
		return nil
	}
	return identity
}

// assignments returns what a put writes, with each column once. A folded one gives way to one that has the
// spelling. An update has the value and, for a row that moves, what differs in its address.
func assignments(s *sqltable.Shape, row, old relation.Row, moves bool) (columns []sqltable.Column, values relation.Row) {
	for i, c := range s.Table.Columns {
		unchanged := old != nil && (c.InAddress && !moves || !c.InAddress && c.Immutable)
		if moves && c.InAddress {
			was, _ := s.Relation.Tuple(old, []relation.Column{{Name: c.Name, Fold: c.Fold}})
			unchanged = bytes.Equal(was, row[i].Element)
		}
		switch at := slices.IndexFunc(columns, func(other sqltable.Column) bool { return other.Name == c.Name }); {
		case c.Generated || row[i].Element == nil || unchanged:
		case at < 0:
			columns, values = append(columns, c), append(values, row[i])
		case c.Folding == sqltable.FoldNone:
			columns[at], values[at] = c, row[i]
		}
	}
	return columns, values
}
