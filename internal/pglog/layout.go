package pglog

import (
	"slices"

	"github.com/jackc/pglogrepl"

	"github.com/shoal/shoal/internal/pgschema"
	"github.com/shoal/shoal/internal/relation"
)

// A layout turns the tuples of one member into rows. Each table partition may have its columns in another order.
type layout struct {
	sent     *sentRelation
	relation *relation.Relation
	fields   []field
}

type field struct {
	column *pgschema.Column // nil unless the followed relation has it, with this type
	logged bool             // it is in the replica identity
}

// inIdentity is the flag of a column in a relation's replica identity.
const inIdentity = 1

func (t *tree) layout(sent *sentRelation) *layout {
	if l := t.layouts[sent.RelationID]; l != nil && l.sent == sent {
		return l
	}
	// Under a partitioned table's name, the stream gives that table's replica identity, but each leaf logs its own.
	viaRoot := slices.ContainsFunc(t.members, func(m member) bool { return m.OID == sent.RelationID && m.partitioned() })
	l := &layout{sent: sent, fields: make([]field, len(sent.Columns))}
	names := make([]string, len(sent.Columns))
	for i, s := range sent.Columns {
		names[i] = s.Name
		if at := slices.IndexFunc(t.Columns, func(c Column) bool { return c.Name == s.Name && c.TypeOID == s.DataType }); at >= 0 {
			c := t.Columns[at]
			l.fields[i] = field{&pgschema.Column{Kind: c.Kind}, viaRoot && c.Identity || !viaRoot && s.Flags&inIdentity != 0}
		}
	}
	l.relation = relation.New(t.Name, names...)
	for i, m := range t.members {
		for _, index := range m.Unique {
			if index.Deferrable || i == 0 && (m.partitioned() || len(t.members) == 1) { // or else it does not hold across the members
				l.relation.Unique = append(l.relation.Unique, index.UniqueKey)
			}
		}
	}
	t.layouts[sent.RelationID] = l
	return l
}

func (l *layout) decode(c change) relation.Change {
	out := relation.Change{Relation: l.relation}
	buffer := make([]byte, 0, c.size()/2)
	if c.after != nil {
		out.New, buffer = l.row(c.after, buffer)
	}
	if c.inserted {
		return out
	}
	out.Old, _ = l.row(c.before, buffer)
	for i, f := range l.fields {
		switch {
		case c.before == nil && f.logged && out.New != nil: // the replica identity has not changed
			out.Old[i] = out.New[i]
		case out.Old[i].IsNull() && !f.logged: // it stands for any value
			out.Old[i] = relation.Value{}
		case i < len(c.after) && c.after[i].DataType == pglogrepl.TupleDataTypeToast && out.Old[i].Element != nil:
			out.New[i] = out.Old[i]
		}
	}
	return out
}

// row appends the elements of a tuple to buffer.
func (l *layout) row(t tuple, buffer []byte) (relation.Row, []byte) {
	row := make(relation.Row, len(l.fields))
	for i, d := range t[:min(len(t), len(row))] {
		column := l.fields[i].column
		switch {
		case column == nil:
		case d.DataType == pglogrepl.TupleDataTypeNull:
			row[i] = relation.Null()
		case d.DataType == pglogrepl.TupleDataTypeToast: // it is large and unchanged, and is not sent again
			row[i].NotNull = true
		case d.DataType == pglogrepl.TupleDataTypeText:
			if longer, err := column.Append(buffer, string(d.Data)); err == nil {
				row[i].Element = slices.Clip(longer[len(buffer):])
				buffer = longer
			}
		}
	}
	return row, buffer
}
