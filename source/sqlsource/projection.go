package sqlsource

import (
	"slices"

	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/rowcache/key"
)

// relationName is the same for all the spellings of a table's name.
func (d *definition) relationName() relation.Name {
	if d.relation != nil {
		return relation.Name(d.relation.SQL())
	}
	return sqliteName(d.listedName)
}

func (t *table) newProjection() *relation.Projection {
	p := &relation.Projection{Table: t.name, Relation: t.relationName(), SharesNull: t.sharesNull}
	columns := make([]relation.Column, len(t.columns))
	for i, c := range t.columns {
		columns[i].Name = c.name
		if i < len(t.address) {
			columns[i] = c.inKey()
		}
	}
	p.Partition, p.Key, p.Value = columns[:len(t.partition)], columns[len(t.partition):len(t.address)], columns[len(t.address):]
	for _, at := range t.identifier {
		c := columns[at.column]
		c.Descending = false
		p.Identity = append(p.Identity, c)
	}
	for _, c := range t.filter {
		p.Where = append(p.Where, relation.Condition{Column: c.column.inKey(), Values: c.elements, Not: c.not})
	}
	return p
}

func (c column) inKey() relation.Column {
	return relation.Column{Name: c.name, Descending: c.inverted, Fold: c.typ.keyFold(c), Lower: c.folding == foldLower}
}

// A shape is the columns that are read of a table's rows, so that some paths can be projected from them.
type shape struct {
	table    *table
	relation *relation.Relation
	columns  []column // as they are stored: ascending, and not folded
	placing  int      // this many leading columns give the addresses and identities, and decide the filters
	// retyped is set if the paths were described on both sides of a migration, and disagree on a type.
	retyped bool
}

func newShape(t *table, others ...*table) *shape {
	s, paths := &shape{table: t}, append([]*table{t}, others...)
	s.add(t, t.identity...)
	for _, path := range paths {
		s.add(path, path.address...)
		s.add(path, path.identifying()...)
		for _, c := range path.filter {
			s.add(path, c.column)
		}
	}
	s.placing = len(s.columns)
	for _, path := range paths {
		s.add(path, path.value...)
	}
	s.relation = relation.New(t.projection.Relation, namesOf(s.columns)...)
	if len(t.identity) > 0 {
		s.relation.Unique = []relation.UniqueKey{{Columns: namesOf(t.identity)}}
	}
	return s
}

func (s *shape) add(path *table, columns ...column) {
	for _, c := range columns {
		stored, _ := path.findColumn(c.name)
		stored.family = c.family
		switch at := slices.IndexFunc(s.columns, func(have column) bool { return have.name == c.name }); {
		case at < 0:
			s.columns = append(s.columns, stored)
		case s.columns[at].typeName != stored.typeName && familyOf(s.columns[at]) != familyOf(stored):
			s.retyped = true
		case c.family != unpinned:
			s.columns[at].family = c.family
		}
	}
}

func (s *shape) place(r *record) relation.Place { return s.table.projection.Place(s.relation, r.row) }

// value returns that of a record with all the columns, in the shape's own table. It is never nil.
func (s *shape) value(r *record) []byte {
	value, _ := s.relation.Tuple(r.row, s.table.projection.Value)
	return value
}

func (*postgresType) keyFold(c column) func([]byte) []byte {
	if c.fold == nil {
		return nil
	}
	return func(element []byte) []byte {
		v, _, _, _ := key.DecodeAny(element) // appendRead has made it
		if text, ok := v.(string); ok {
			return key.Append(nil, c.fold(text))
		}
		return element
	}
}
