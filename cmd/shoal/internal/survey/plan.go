package survey

import (
	"context"
	"database/sql"
	"fmt"

	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/source/sqlsource"
)

// A Table is one whose paths can be listed, checked and sampled.
type Table struct {
	db      *sql.DB
	dialect sqltable.Dialect
	def     *sqltable.Definition
	sampler sampler
}

// Open reads the definition of a table from a source's database.
func Open(ctx context.Context, source *sqlsource.Source, name string) (*Table, error) {
	c := sqltable.CatalogOf(source)
	definitions, errs := c.Dialect().Define(ctx, []string{name}, false)
	if errs[0] != nil {
		return nil, sqltable.TableError(name, errs[0])
	}
	return &Table{c.Pool(), c.Dialect(), definitions[0], samplerOf(c.Dialect())}, nil
}

// A Plan is a path that the source can serve.
type Plan struct {
	Path      sqltable.Path // with the names as the table spells them
	Predicate string        // Path.Where as SQL
	Index     string        // that it comes from, in a survey; empty for SQLite's rowid

	// ByteOrderColumn is the first for which the path needs ByteOrder, if it does.
	ByteOrderColumn string

	// These have all the columns, with those that the source appends to the path's.
	Partition, Key []relation.Column
}

// Term returns a column as a path names it.
func Term(c relation.Column) string {
	if c.Lower {
		return "lower(" + c.Name + ")"
	}
	return c.Name
}

// Plan checks a path. where is its conditions as SQL, or empty; that text is parsed, and never run.
func (t *Table) Plan(ctx context.Context, p sqltable.Path, where string) (plan Plan, err error) {
	if where != "" {
		if p.Where, err = t.def.ParseWhere(where); err != nil {
			return plan, sqltable.TableError(t.def.SQLName, fmt.Errorf("%w; the columns are %s", err, sqltable.Listed(sqltable.NamesOf(t.def.Columns))))
		}
	}
	plan, err = planPath(ctx, t.def, p)
	plan.Predicate = where
	return plan, sqltable.TableError(t.def.SQLName, err)
}

// resolve returns the address of a path or, if that is nil, the table's own.
func (t *Table) resolve(ctx context.Context, p *sqltable.Path) (*sqltable.Table, error) {
	var l sqltable.Layout
	if p != nil {
		l = sqltable.Layout{Path: *p, IsPath: true, Typed: true}
	}
	resolved, err := t.def.ResolveAddress(ctx, l)
	return resolved, sqltable.TableError(t.def.SQLName, err)
}

// planPath appends the identity to a key that rows with NULL could share, since reading those would
// fail. It asks for byte order if the path needs that.
func planPath(ctx context.Context, d *sqltable.Definition, p sqltable.Path) (Plan, error) {
	l := sqltable.Layout{Path: p, IsPath: true, Typed: true}
	l.ByteOrder = true
	t, err := d.ResolveAddress(ctx, l)
	if err == nil && t.SharesNull && len(l.Key) > 0 {
		desc := t.Key[len(l.Key)-1].Descending
		for _, c := range d.Identity {
			if sqltable.Find(t.Address, c.Name) >= 0 {
				continue
			}
			l.Key = append(l.Key, c.Name)
			if desc {
				l.Descending = append(l.Descending, c.Name)
			}
		}
		t, err = d.ResolveAddress(ctx, l)
	}
	if err != nil {
		return Plan{}, err
	}
	spelled := sqltable.Path{Partition: sqltable.TermsOf(t.Partition), Key: sqltable.TermsOf(t.Key[:len(l.Key)]), Where: t.Filter}
	for _, c := range t.Key[:len(l.Key)] {
		if c.Descending {
			spelled.Descending = append(spelled.Descending, c.Term())
		}
	}
	plan := planOf(t, spelled)
	if column, unlike := t.CheckOrder(len(l.Key)); unlike != nil {
		plan.Path.ByteOrder, plan.ByteOrderColumn = true, column
	}
	return plan, nil
}

func planOf(t *sqltable.Table, p sqltable.Path) Plan {
	var terms []relation.Column
	for _, c := range t.Address {
		terms = append(terms, c.Column)
	}
	return Plan{Path: p, Partition: terms[:len(t.Partition):len(t.Partition)], Key: terms[len(t.Partition):]}
}
