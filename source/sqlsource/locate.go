package sqlsource

import (
	"context"
	"slices"

	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/relation"
)

// Locate takes at most one query.
func (d database) Locate(ctx context.Context, changed relation.Mutation, paths []string) (relation.Change, error) {
	s := d.source
	t, err := s.table(ctx, s.onPool, changed.Table)
	if err != nil {
		return relation.Change{}, err
	}
	identity, isRow := t.identityOf(changed)
	if !isRow {
		return relation.AnyChange(t.projection.Relation), nil
	}
	// The cache can find a row that has moved only in a path with an identifier.
	moving := slices.DeleteFunc(s.siblings(ctx, t, paths), func(other *table) bool { return other.identifier == nil })
	shape := newShape(t, moving...)
	if shape.retyped {
		return relation.AnyChange(t.projection.Relation), nil
	}
	change := shape.unknownRow(identity)
	if len(moving) == 0 {
		return change, nil
	}
	records, err := s.selectOnPool(ctx, selection{table: t, columns: shape.columns[:shape.placing], limit: 1, where: func(b *builder) {
		b.equal(t.identity, identity)
	}})
	if err != nil {
		return change, tableError(t.name, err)
	}
	if len(records) > 0 {
		change.New = records[0].row
	}
	return change, nil
}

// identityOf reports whether a delete or an invalidation is of one identity, and returns its values.
func (t *table) identityOf(m relation.Mutation) (identity []any, ok bool) {
	if m.Op != relation.OpDelete && len(t.key) > 0 && !(keyspan.Span{Start: m.Key, End: m.End}).IsPoint() {
		return nil, false
	}
	values, err := t.decodeAddress(m.Partition, m.Key)
	if err != nil {
		return nil, false
	}
	for _, c := range t.identity {
		at := find(t.address, c.name)
		if at < 0 || values[at] == nil {
			return nil, false
		}
		identity = append(identity, values[at])
	}
	return identity, len(identity) > 0
}

// unknownRow returns the uncertain delete of a row of which only the identity is known. A shape's
// columns begin with those.
func (s *shape) unknownRow(identity []any) relation.Change {
	t, row := s.table, make(relation.Row, len(identity))
	for i, v := range identity {
		folded := t.address[find(t.address, t.identity[i].name)].folding != foldNone
		row[i] = relation.Value{Element: appendValue(nil, v, false), Folded: folded}
	}
	return relation.Change{Relation: s.relation, Old: row, Uncertain: true}
}
