package sqlsource

import (
	"context"
	"fmt"
	"maps"
	"slices"
)

// applyKeyForms adapts the columns of t's address that hold times as text.
func (t *table) applyKeyForms() error {
	for i, c := range t.address {
		form, ok := t.rules.keyForms[c.name]
		if !ok || c.folding != foldNone {
			continue
		}
		c, err := t.syntax.formedColumn(c, form, i >= len(t.partition))
		if err != nil {
			return fmt.Errorf("column %q: %w", c.name, err)
		}
		t.address[i] = c
		if at := find(t.identity, c.name); at >= 0 && c.folding == foldTime { // its values come from the address
			own := *t.definition
			own.identity = slices.Clone(own.identity)
			own.identity[at].typ = c.typ
			t.definition = &own
		}
	}
	return nil
}

func (t *table) foldsTimes() bool {
	return slices.ContainsFunc(t.address, func(c column) bool { return c.folding == foldTime })
}

// foldsTimesAs reports whether two tables with the same columns also have the same keys.
func (t *table) foldsTimesAs(other *table) bool {
	return !t.foldsTimes() && !other.foldsTimes() || maps.Equal(t.rules.keyForms, other.rules.keyForms)
}

// checkSpellings reads every row's times. A search by the index would pass over one that is spelled
// otherwise, and report it absent, so no later read can be relied on to notice.
func (s *Source) checkSpellings(ctx context.Context, t *table) error {
	for _, c := range t.address {
		if !c.spelled {
			continue
		}
		var b builder
		b.add("SELECT ", t.syntax.resultSQL(c), " FROM ", t.keywords.table, " WHERE 1 = 1")
		b.filter(t)
		q := b.query(t)
		err := s.onPool(ctx, nil, func(ctx context.Context, st *statements) error {
			var v any
			var element []byte
			rows, err := st.conn.QueryContext(ctx, q.text, q.args...)
			return eachRow(rows, err, func() (err error) {
				if err = rows.Scan(&v); err == nil {
					element, err = c.typ.appendRead(element[:0], &c, v, true)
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
