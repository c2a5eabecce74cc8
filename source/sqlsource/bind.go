package sqlsource

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/shoal/shoal/internal/sqltable"
)

func (c *catalog) Describe(ctx context.Context, r sqltable.Request) (*sqltable.Table, error) {
	t, err := c.resolve(ctx, r)
	switch {
	case err != nil:
	case r.Bind:
		t, err = c.bind(ctx, t, r)
	default:
		err = offer(t, c.ownLayout(r.Table).Value)
	}
	return t, sqltable.TableError(r.Table, err)
}

// resolve does not use the catalog's definition, since a struct may be for a column that was just added.
func (c *catalog) resolve(ctx context.Context, r sqltable.Request) (*sqltable.Table, error) {
	if c.closed.Load() {
		return nil, sqltable.ErrClosed
	}
	l := c.ownLayout(r.Table)
	if r.Path != nil {
		l = sqltable.Layout{SQLName: r.Table, Path: *r.Path, IsPath: true}
	}
	l.Where = slices.Concat(l.Where, r.Where)
	l.Typed, l.KeyForms = true, r.KeyForms
	c.mu.RLock()
	reopened := r.Path == nil && !r.Bind && c.entries[r.Table] != nil && c.entries[r.Table].frozen.Load() // as after a migration
	c.mu.RUnlock()
	definitions, errs := c.dialect.Define(ctx, []string{r.Table}, r.Recent && !reopened)
	switch {
	case errs[0] != nil:
		return nil, errs[0]
	case definitions[0].Unreadable:
		return nil, errors.New("permission denied: the role may not select from it")
	}
	return definitions[0].ResolveAddress(ctx, l)
}

// offer gives t every column that a struct may have a field for, those of the table's mapping first.
// One of those that has been dropped matters only to a struct that has it.
func offer(t *sqltable.Table, mapped []string) error {
	all := sqltable.NamesOf(t.Definition.Columns)
	var offered []string
	for _, name := range slices.Concat(t.Layout.Value, all) {
		if name = t.Spell(name); slices.Contains(all, name) && !t.HasAsStored(name) && !slices.Contains(offered, name) {
			offered = append(offered, name)
		}
	}
	err := t.SetValue("", offered)
	for i, c := range t.Value {
		isMapped := slices.ContainsFunc(mapped, func(name string) bool { return t.Spell(name) == c.Name })
		t.Value[i].Unmapped = !isMapped && (c.Generated || len(mapped) > 0)
	}
	return err
}

// bind gives t's address the requested value, and serves the result under some name.
func (c *catalog) bind(ctx context.Context, t *sqltable.Table, r sqltable.Request) (*sqltable.Table, error) {
	if err := t.SetValue("", r.Value); err != nil {
		return nil, err
	}
	if err := t.Syntax.CheckSpellings(ctx, c, t, nil); err != nil {
		return nil, err
	}
	for _, stable := range stableNames(t, r.Path) {
		t.Name = stable
		if r.Path != nil && r.Path.Name == "" && slices.ContainsFunc(t.Filter, sqltable.HasConstant) {
			t.Name = c.displayName(stable, t.SQLName+describePath(t, r.Path, false))
		}
		if t.Name != t.SQLName {
			if taken, err := c.dialect.HasTable(ctx, t.Name); err != nil {
				return nil, err
			} else if taken {
				continue
			}
		}
		// A cache may have opened the name, and not read it yet.
		held, l, _ := c.find(t.Name, false)
		if held == nil && l.SQLName == t.SQLName {
			held, _ = t.Resolve(ctx, t.Name, l) // what cannot be served equals nothing
		}
		if bound, err := c.pin(t, held, r.Path == nil); bound != nil || err != nil {
			return bound, err
		}
	}
	return nil, fmt.Errorf("the name %q is taken by another table, or by other columns of this one", t.Name)
}

// pin fixes t's layout as that of its name, and returns the table to serve. It returns nil if the name has
// to keep another layout. unread stands for the name's table if the catalog has none. own says that t has
// the name's own mapping.
func (c *catalog) pin(t, unread *sqltable.Table, own bool) (*sqltable.Table, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.checkSpelling(t); err != nil {
		return nil, err
	}
	e := c.entry(t.Name)
	held, frozen := cmp.Or(e.table, unread), e.frozen.Load()
	_, mapped := c.options.Tables[t.Name]
	same := held != nil && fingerprint(held) == fingerprint(t) &&
		(!held.FoldsTimes() && !t.FoldsTimes() || maps.Equal(held.Layout.KeyForms, t.Layout.KeyForms)) &&
		(e.layout.Families == nil || slices.Equal(e.layout.Families, t.Layout.Families))
	if served := e.identifier.Load() != nil; !same && (frozen || mapped && !own || served && e.layout.SQLName != t.SQLName) {
		return nil, nil
	}
	if !same || !frozen || e.table == nil || e.layout.Families == nil {
		c.serve(e, t)
	}
	e.layout = t.Layout
	e.frozen.Store(true)
	return e.table, nil
}
