package sqlsource

import (
	"context"
	"slices"

	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/internal/sqltable"
)

// Locate takes at most one query.
func (d database) Locate(ctx context.Context, changed relation.Mutation, paths []string) (relation.Change, error) {
	s := d.source
	t, err := s.table(ctx, s.onPool, changed.Table)
	if err != nil {
		return relation.Change{}, err
	}
	identity, isRow := t.IdentityOf(changed)
	if !isRow {
		return relation.AnyChange(t.Relation), nil
	}
	// The cache can find a row that has moved only in a path with an identifier.
	moving := slices.DeleteFunc(s.siblings(ctx, t, paths), func(other *sqltable.Table) bool { return other.Identifier == nil })
	shape := sqltable.NewShape(t, moving...)
	if shape.Retyped {
		return relation.AnyChange(t.Relation), nil
	}
	change := shape.UnknownRow(identity)
	if len(moving) == 0 {
		return change, nil
	}
	records, err := selectOn(ctx, s.onPool, sqltable.Selection{Table: t, Columns: shape.Columns[:shape.Placing], Limit: 1, Where: func(b *sqltable.Builder) {
		b.Equal(t.Identity, identity)
	}})
	if err != nil {
		return change, sqltable.TableError(t.Name, err)
	}
	if len(records) > 0 {
		change.New = records[0].Row
	}
	return change, nil
}
