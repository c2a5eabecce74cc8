package sqlsource

import (
	"context"
	"database/sql"
	"fmt"
	"slices"

	"github.com/shoal/shoal/internal/sqltable"
)

// bind gives t's address the requested value, and serves the result under some name.
func (s *Source) bind(ctx context.Context, t *sqltable.Table, r sqltable.Request) (*sqltable.Table, error) {
	var extra []string
	if !t.AddressFollows() {
		for _, c := range t.Identity {
			if sqltable.Find(t.Address, c.Name) < 0 && !slices.Contains(r.Value, c.Name) {
				extra = append(extra, c.Name)
			}
		}
	}
	t, err := t.WithValue("", slices.Concat(r.Value, extra), extra)
	if err == nil {
		err = t.Pin(nil)
	}
	if err == nil {
		err = s.checkSpellings(ctx, t)
	}
	if err != nil {
		return nil, err
	}
	var name string
	for _, stable := range stableNames(t, r.Path) {
		name = stable
		if r.Path != nil && r.Path.Name == "" && slices.ContainsFunc(t.Filter, sqltable.HasConstant) {
			name = s.catalog.displayName(stable, t.SQLName+describePath(t, r.Path, false))
		}
		taken, err := s.namesAnotherTable(ctx, name, t)
		if err != nil {
			return nil, err
		}
		if taken {
			continue
		}
		// A cache may have opened the name, and not read it yet.
		held, l, _ := s.catalog.find(name)
		if held == nil && l.SQLName == t.SQLName {
			held, _ = t.Resolve(ctx, name, l) // what cannot be served equals nothing
		}
		if bound, err := s.catalog.bind(name, t, held, r.Path == nil); bound != nil || err != nil {
			return bound, err
		}
	}
	return nil, fmt.Errorf("the name %q is taken by another table, or by other columns of this one", name)
}

func (s *Source) namesAnotherTable(ctx context.Context, name string, t *sqltable.Table) (has bool, err error) {
	if name == t.SQLName {
		return false, nil
	}
	err = s.onPool(ctx, nil, func(ctx context.Context, st *sqltable.Statements) error {
		has, err = s.dialect.HasTable(ctx, st.Conn, name)
		return err
	})
	return has, err
}

// bind pins a name to t's layout, and returns nil if it has to keep another. unread stands for
// the name's table if the catalog has none. own says that t has the name's own mapping.
func (c *catalog) bind(name string, t, unread *sqltable.Table, own bool) (*sqltable.Table, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.checkSpelling(t); err != nil {
		return nil, err
	}
	e := c.entry(name)
	held := e.table
	if held == nil {
		held = unread
	}
	_, mapped := c.mappings[name]
	same := held != nil && fingerprint(held) == fingerprint(t) && held.FoldsTimesAs(t) &&
		(e.layout.Families == nil || slices.Equal(e.layout.Families, t.Layout().Families))
	if !same && (e.frozen || mapped && !own || e.served && e.layout.SQLName != t.SQLName) {
		return nil, nil
	}
	if !same || !e.frozen || e.table == nil || e.layout.Families == nil {
		t.Name = name
		c.serve(e, t)
	}
	e.layout = t.Layout()
	e.frozen = true
	return e.table, nil
}

// checkSpellings reads every row's times. A search by the index would pass over one that is spelled
// otherwise, and report it absent, so no later read can be relied on to notice.
func (s *Source) checkSpellings(ctx context.Context, t *sqltable.Table) error {
	for _, c := range t.Address {
		if !c.Spelled {
			continue
		}
		var b sqltable.Builder
		b.Add("SELECT ", t.Syntax.ResultSQL(c), " FROM ", t.Keywords.Table, " WHERE 1 = 1")
		b.Filter(t)
		q := b.Query(t)
		err := s.onPool(ctx, nil, func(ctx context.Context, st *sqltable.Statements) error {
			var v any
			var element []byte
			return sqltable.EachRow(ctx, st.Conn, q, func(rows *sql.Rows) (err error) {
				if err = rows.Scan(&v); err == nil {
					element, err = c.Type.AppendRead(element[:0], &c, v, true)
				}
				return err
			})
		})
		if err != nil {
			return err
		}
	}
	return nil
}
