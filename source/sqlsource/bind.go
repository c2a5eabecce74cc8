package sqlsource

import (
	"context"
	"fmt"
	"hash/fnv"
	"slices"
	"strings"

	"github.com/shoal/shoal/internal/sqlschema"
)

// bind gives t's address the requested value, and serves the result under some name.
func (s *Source) bind(ctx context.Context, t *table, r sqlschema.Request) (*table, error) {
	var extra []string
	if !t.addressFollows() {
		for _, c := range t.identity {
			if find(t.address, c.name) < 0 && !slices.Contains(r.Value, c.name) {
				extra = append(extra, c.name)
			}
		}
	}
	t, err := t.withValue("", slices.Concat(r.Value, extra), extra)
	if err == nil {
		err = t.pin(nil)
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
		if r.Path != nil && r.Path.Name == "" && t.filter.hasConstants() {
			name = s.catalog.displayName(stable, t.sqlName+describePath(t, r.Path, t.filter.masked()))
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
		if held == nil && l.sqlName == t.sqlName {
			held, _ = t.resolve(ctx, name, l) // what cannot be served equals nothing
		}
		if bound, err := s.catalog.bind(name, t, held, r.Path == nil); bound != nil || err != nil {
			return bound, err
		}
	}
	return nil, fmt.Errorf("the name %q is taken by another table, or by other columns of this one", name)
}

func (s *Source) namesAnotherTable(ctx context.Context, name string, t *table) (has bool, err error) {
	if name == t.sqlName {
		return false, nil
	}
	err = s.onPool(ctx, nil, func(ctx context.Context, st *statements) error {
		has, err = s.dialect.hasTable(ctx, st.conn, name)
		return err
	})
	return has, err
}

// stableNames returns the names that a table may have in saved files and on a backplane, the best
// first. Every release must arrive at the same ones.
func stableNames(t *table, p *sqlschema.Path) []string {
	name := t.sqlName
	if p != nil {
		if p.Name != "" {
			return []string{p.Name}
		}
		name += describePath(t, p, t.filter.String())
	}
	sum := fnv.New64a()
	_, _ = fmt.Fprint(sum, t.fingerprint(), t.layout().families) // a hash takes all
	return []string{name, fmt.Sprintf("%s #%010x", name, sum.Sum64()>>24)}
}

// displayName returns the name for errors and statistics of a path whose stable name has the
// constants of a filter. It numbers the paths that look alike without those: from a hash, a
// constant could be guessed.
func (c *catalog) displayName(stable, masked string) string {
	c.mu.Lock()
	defer c.mu.Unlock()
	name, known := c.displayNames[stable]
	if !known {
		name = masked
		c.lookalikes[masked]++
		if n := c.lookalikes[masked]; n > 1 {
			name += fmt.Sprintf(" #%d", n)
		}
		c.displayNames[stable] = name
		c.stableNames[name] = stable
	}
	return name
}

func describePath(t *table, p *sqlschema.Path, where string) string {
	text := " as a whole"
	if len(t.partition) > 0 {
		text = " by " + strings.Join(termsOf(t.partition), ", ")
	}
	if where != "" {
		text += " where " + where
	}
	separator := " order by "
	for _, c := range t.key[:len(p.Key)] {
		text += separator + c.term()
		if c.inverted {
			text += " desc"
		}
		separator = ", "
	}
	return text
}

// bind pins a name to t's layout, and returns nil if it has to keep another. unread stands for
// the name's table if the catalog has none. own says that t has the name's own mapping.
func (c *catalog) bind(name string, t, unread *table, own bool) (*table, error) {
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
	same := held != nil && held.fingerprint() == t.fingerprint() && held.foldsTimesAs(t) &&
		(e.layout.families == nil || slices.Equal(e.layout.families, t.layout().families))
	if !same && (e.frozen || mapped && !own || e.served && e.layout.sqlName != t.sqlName) {
		return nil, nil
	}
	if !same || !e.frozen || e.table == nil || e.layout.families == nil {
		t.name = name
		c.serve(e, t)
	}
	e.layout, e.frozen = t.layout(), true
	return e.table, nil
}
