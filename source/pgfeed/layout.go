package pgfeed

import (
	"bytes"
	"slices"

	"github.com/jackc/pglogrepl"

	"github.com/shoal/shoal/internal/pgschema"
)

// A layout says where a table's columns are in the tuples of a relation. Each
// partition may have them in another order.
type layout struct {
	table    *table
	relation *relation

	partition, key, value, identity []field
	where                           []condition

	ambiguous, uniqueWithoutFilter bool
}

type field struct {
	pgschema.Column
	at     int  // -1 if the column is not sent, or not with this type
	logged bool // it is in the replica identity
}

type condition struct {
	field
	values [][]byte
	not    bool
}

// inIdentity is the flag of a column in a relation's replica identity.
const inIdentity = 1

func (t *table) layout(r *relation) *layout {
	if l := t.layouts[r.RelationID]; l != nil && l.relation == r {
		return l
	}
	l := &layout{table: t, relation: r, ambiguous: t.ambiguous(), uniqueWithoutFilter: t.uniqueWithoutFilter()}
	l.partition, l.key, l.value, l.identity = l.fields(t.Partition), l.fields(t.Key), l.fields(t.Value), l.fields(t.Identity)
	for _, c := range t.Where {
		l.where = append(l.where, condition{l.field(c.Column), c.Values, c.Not})
	}
	if t.layouts == nil {
		t.layouts = map[oid]*layout{}
	}
	t.layouts[r.RelationID] = l
	return l
}

func (l *layout) fields(columns []pgschema.Column) (fields []field) {
	for _, c := range columns {
		fields = append(fields, l.field(c))
	}
	return fields
}

func (l *layout) field(c pgschema.Column) field {
	f := field{Column: c, at: slices.IndexFunc(l.relation.Columns, func(sent *pglogrepl.RelationMessageColumn) bool {
		return sent.Name == c.Name && sent.DataType == c.TypeOID
	})}
	switch {
	case f.at < 0:
	case slices.ContainsFunc(l.table.members, func(m member) bool { return m.OID == l.relation.RelationID && m.Partitioned }):
		// The stream gives the root's replica identity, but each partition logs its own.
		f.logged = l.table.everyLeaf(func(m member) bool { return m.logs(c.Name) })
	default:
		f.logged = l.relation.Columns[f.at].Flags&inIdentity != 0
	}
	return f
}

// A datum is what a change says of one column.
type datum = pglogrepl.TupleDataColumn

// What a datum's DataType says of the value. Zero says nothing.
const (
	null      = pglogrepl.TupleDataTypeNull
	unchanged = pglogrepl.TupleDataTypeToast // it is large, and is not sent again
	text      = pglogrepl.TupleDataTypeText
)

func (t tuple) datum(f field) datum {
	if f.at < 0 || f.at >= len(t) {
		return datum{}
	}
	return *t[f.at]
}

// A version is a row as it was before a change, or as it is after.
type version func(field) datum

func (c change) newValue(f field) datum {
	d := c.after.datum(f)
	if old := c.before.datum(f); d.DataType == unchanged && old.DataType == text {
		return old
	}
	return d
}

func (c change) oldValue(f field) datum {
	d := c.before.datum(f)
	switch {
	case c.before == nil && f.logged: // the replica identity has not changed
		return c.after.datum(f)
	case d.DataType == null && !f.logged: // it stands for any value
		return datum{}
	}
	return d
}

// encode returns some fields of a row as a tuple of package key.
func (row version) encode(fields []field) (encoded []byte, known bool) {
	for _, f := range fields {
		switch d := row(f); d.DataType {
		case null:
			encoded = f.AppendNull(encoded)
		case text:
			var err error
			if encoded, err = f.Append(encoded, string(d.Data)); err != nil {
				return nil, false
			}
		default:
			return nil, false
		}
	}
	return encoded, true
}

func (row version) hasNull(fields []field) bool {
	return slices.ContainsFunc(fields, func(f field) bool { return row(f).DataType == null })
}

// A truth is ordered so that AND is the least of its operands.
type truth uint8

const (
	no truth = iota
	maybe
	yes
)

func (row version) meets(conditions []condition) truth {
	all := yes
	for _, c := range conditions {
		element, known := row.encode([]field{c.field})
		notNull := func(v []byte) bool { return !bytes.Equal(v, c.AppendNull(nil)) }
		if !known && row(c.field).DataType == unchanged && !slices.ContainsFunc(c.values, notNull) {
			known = true // it is not NULL, which is all that is asked
		}
		switch {
		case !known:
			all = maybe
		case slices.ContainsFunc(c.values, func(v []byte) bool { return bytes.Equal(v, element) }) == c.not:
			return no
		}
	}
	return all
}
