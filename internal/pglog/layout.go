package pglog

import (
	"slices"

	"github.com/jackc/pglogrepl"

	"github.com/shoal/shoal/internal/relation"
)

// A layout turns the tuples of one member into rows. Each table partition may have its columns in another order.
type layout struct {
	of     *Relation
	fields []field // for each column that is sent
}

type field struct {
	at     int  // among the relation's columns; negative unless it has this one, with this type
	logged bool // it is in the replica identity
}

// inIdentity is the flag of a column in a relation's replica identity.
const inIdentity = 1

func (sent *sentRelation) layout(r *Relation) *layout {
	if l := sent.layouts[r.OID]; l != nil && l.of == r {
		return l
	}
	// Under a partitioned table's name, the stream gives that table's replica identity, but each leaf logs its own.
	viaRoot := slices.ContainsFunc(r.members, func(m member) bool { return m.OID == sent.RelationID && m.partitioned() })
	l := &layout{of: r}
	for _, s := range sent.Columns {
		at := slices.IndexFunc(r.Columns, func(c Column) bool { return c.Name == s.Name && c.typeOID == s.DataType })
		l.fields = append(l.fields, field{at, at >= 0 && (viaRoot && r.Columns[at].Identity || !viaRoot && s.Flags&inIdentity != 0)})
	}
	sent.layouts[r.OID] = l
	return l
}

// decode returns a change to an unknown row if the message cannot be parsed.
func (l *layout) decode(message []byte) relation.Change {
	c := relation.Change{Relation: l.of.Rows}
	switch m, _ := pglogrepl.Parse(message); m := m.(type) {
	case *pglogrepl.InsertMessage:
		c.New = l.row(m.Tuple, false)
	case *pglogrepl.DeleteMessage:
		c.Old = l.row(m.OldTuple, true)
	case *pglogrepl.UpdateMessage:
		// The old tuple is sent only if the replica identity is FULL, has changed, or is stored out of line.
		c.Old, c.New = l.row(m.OldTuple, true), l.row(m.NewTuple, false)
		for _, f := range l.fields {
			switch {
			case m.OldTuple == nil && f.logged:
				c.Old[f.at] = c.New[f.at]
			case f.at >= 0 && c.New[f.at].NotNull && c.Old[f.at].Element != nil:
				c.New[f.at] = c.Old[f.at]
			}
		}
	default:
		return relation.AnyChange(l.of.Name)
	}
	return c
}

func (l *layout) row(t *pglogrepl.TupleData, old bool) relation.Row {
	row := make(relation.Row, len(l.of.Columns))
	var buffer []byte
	for i := 0; t != nil && i < min(len(t.Columns), len(l.fields)); i++ {
		switch d, f := t.Columns[i], l.fields[i]; {
		case f.at < 0:
		case d.DataType == pglogrepl.TupleDataTypeNull && (f.logged || !old): // or else it stands for any value
			row[f.at] = relation.Null()
		case d.DataType == pglogrepl.TupleDataTypeToast: // it is large and unchanged, and is not sent again
			row[f.at].NotNull = true
		case d.DataType == pglogrepl.TupleDataTypeText:
			if longer, err := l.of.Columns[f.at].kind.Append(buffer, string(d.Data)); err == nil {
				row[f.at].Element = slices.Clip(longer[len(buffer):])
				buffer = longer
			}
		}
	}
	return row
}
