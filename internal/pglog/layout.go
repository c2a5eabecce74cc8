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

// decode returns a change to an unknown row if the message cannot be parsed.
func (l *layout) decode(message []byte) relation.Change {
	c := relation.Change{Relation: l.relation}
	switch m, _ := pglogrepl.Parse(message); m := m.(type) {
	case *pglogrepl.InsertMessage:
		c.New = l.row(m.Tuple, false)
	case *pglogrepl.DeleteMessage:
		c.Old = l.row(m.OldTuple, true)
	case *pglogrepl.UpdateMessage:
		// The old tuple is sent only if the replica identity is FULL, has changed, or is stored out of line.
		c.Old, c.New = l.row(m.OldTuple, true), l.row(m.NewTuple, false)
		for i, f := range l.fields {
			if m.OldTuple == nil && f.logged {
				c.Old[i] = c.New[i]
			} else if c.New[i].NotNull && c.Old[i].Element != nil {
				c.New[i] = c.Old[i]
			}
		}
	default:
		return relation.AnyChange(l.relation.Name)
	}
	return c
}

func (l *layout) row(t *pglogrepl.TupleData, old bool) relation.Row {
	row := make(relation.Row, len(l.fields))
	var buffer []byte
	for i := 0; t != nil && i < min(len(t.Columns), len(row)); i++ {
		switch d, f := t.Columns[i], l.fields[i]; {
		case f.column == nil:
		case d.DataType == pglogrepl.TupleDataTypeNull && (f.logged || !old): // or else it stands for any value
			row[i] = relation.Null()
		case d.DataType == pglogrepl.TupleDataTypeToast: // it is large and unchanged, and is not sent again
			row[i].NotNull = true
		case d.DataType == pglogrepl.TupleDataTypeText:
			if longer, err := f.column.Append(buffer, string(d.Data)); err == nil {
				row[i].Element = slices.Clip(longer[len(buffer):])
				buffer = longer
			}
		}
	}
	return row
}
