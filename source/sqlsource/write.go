package sqlsource

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache"
)

// Write applies the mutations in one transaction. A cache that is given the Source does not
// call it, but learns what the database has stored.
//
// Write cannot tell its caller that. So it moves no row, and writes zeros as they are.
// It refuses all the mutations if a row would not read
// back as it was written, or if a trigger or cascade changes other rows of a table that the
// source has served.
//
// Deleting a key that no row could have is not an error.
func (s *Source) Write(ctx context.Context, mutations []rowcache.Mutation) error {
	if len(mutations) == 0 {
		return s.catalog.checkWritable()
	}
	request := extension.Write{FindAffected: true}
	for _, m := range mutations {
		request.Mutations = append(request.Mutations,
			relation.Mutation{Op: relation.Op(m.Op), Table: m.Table, Partition: m.Partition, Key: m.Key, End: m.End, Value: m.Value})
	}
	w, err := s.catalog.begin(ctx, request, true)
	if err != nil {
		return err
	}
	defer w.Close()
	if err := s.catalog.refuseSideEffects(w.Affected); err != nil {
		return err
	}
	return w.Commit(ctx)
}

var errSideEffects = sqltable.Refusef("a trigger or foreign key action would change rows of it that Write cannot report; give the cache the Source itself")

func (c *catalog) refuseSideEffects(affected []relation.Name) error {
	if len(affected) == 0 {
		return nil
	}
	c.mu.RLock()
	defer c.mu.RUnlock()
	for _, name := range slices.Sorted(maps.Keys(c.entries)) {
		if t := c.entries[name].table; t != nil && slices.Contains(affected, t.Relation) {
			return sqltable.TableError(name, errSideEffects)
		}
	}
	return nil
}

func (c *catalog) checkWritable() error {
	switch {
	case c.options.ReadOnly:
		return fmt.Errorf("sqlsource: %w", rowcache.ErrReadOnly)
	case c.closed.Load():
		return fmt.Errorf("sqlsource: %w", sqltable.ErrClosed)
	}
	return nil
}

func (c *catalog) Begin(ctx context.Context, request extension.Write) (extension.Transaction, extension.Effects, error) {
	w, err := c.begin(ctx, request, false)
	if err != nil {
		return nil, extension.Effects{}, err
	}
	return w, w.Effects, nil
}

func (c *catalog) begin(ctx context.Context, request extension.Write, verbatim bool) (*writer, error) {
	if err := c.checkWritable(); err != nil {
		return nil, err
	}
	if op := request.Mutations[0].Op; (request.Insert || request.Conditional) &&
		(len(request.Mutations) > 1 || op != relation.OpPut && (request.Insert || op != relation.OpDelete)) {
		return nil, errors.New("sqlsource: an insert or a conditional write must be of one row")
	}
	// The transaction may take the pool's only connection, so the definitions come first.
	var shapes []*sqltable.Shape
	byName := map[string]*sqltable.Shape{}
	for _, m := range request.Mutations {
		if byName[m.Table] == nil {
			t, err := c.table(ctx, m.Table)
			if err != nil {
				return nil, err
			}
			byName[m.Table] = sqltable.NewShape(t, c.siblings(ctx, t, request.Paths)...)
			shapes = append(shapes, byName[m.Table])
		}
	}
	w := &writer{verbatim: verbatim}
	err := c.dialect.Writing(ctx, &w.Write, func() (err error) {
		w.Write = sqltable.Write{Write: request, Shapes: shapes}
		if w.tx, err = c.dialect.Begin(ctx, &w.Write); err != nil {
			return err
		}
		return w.run(ctx, byName)
	})
	if err != nil {
		return nil, fmt.Errorf("sqlsource: %w", err)
	}
	return w, nil
}

// siblings returns those of some paths that have t's rows. One that a migration has broken is left
// out, so that it stops no write.
func (c *catalog) siblings(ctx context.Context, t *sqltable.Table, paths []string) (siblings []*sqltable.Table) {
	for _, name := range paths {
		if name == t.Name {
			continue
		}
		if other, err := c.table(ctx, name); err == nil && other.Relation == t.Relation {
			siblings = append(siblings, other)
		}
	}
	return siblings
}
