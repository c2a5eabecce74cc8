package sqlsource

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/shoal/shoal/internal/sqlschema"
)

func init() {
	sqlschema.InspectorOf = func(source any) sqlschema.Inspector { return inspector{source.(*Source)} }
}

// An inspector is a Source as the shoal command needs it.
type inspector struct{ source *Source }

var errPredicate = errors.New("a filter can only compare columns with text, integers and booleans, " +
	"by IS [NOT] NULL, =, <> and [NOT] IN, joined by AND")

func (in inspector) Plan(ctx context.Context, table string, p sqlschema.Path, where string) (plan sqlschema.Plan, err error) {
	d, err := in.source.readDefinition(ctx, in.source.onPool, table, current)
	if err != nil {
		return plan, tableError(table, err)
	}
	if where != "" {
		tokens := sqliteTokens
		if d.relation != nil {
			tokens = postgresTokens
		}
		f, ok := d.parsePredicate(tokenize(tokens, where))
		if !ok {
			return plan, tableError(table, fmt.Errorf("%w; the columns are %s", errPredicate, listed(namesOf(d.columns))))
		}
		p.Where = f.conditions()
	}
	if plan, err = d.plan(ctx, p); err != nil {
		return plan, tableError(table, err)
	}
	plan.Predicate = where
	return plan, nil
}

// plan appends the identity to a key that rows with NULL could share, since reading those would
// fail. It asks for byte order if the path needs that.
func (d *definition) plan(ctx context.Context, p sqlschema.Path) (sqlschema.Plan, error) {
	l := d.spellLayout(pathLayout(d.sqlName, &p))
	l.ByteOrder, l.rules.typed = true, true
	t, err := d.resolveAddress(ctx, l)
	if err == nil && t.sharesNull && len(l.Key) > 0 {
		desc := t.key[len(l.Key)-1].inverted
		for _, c := range d.identity {
			if find(t.address, c.name) >= 0 {
				continue
			}
			l.Key = append(l.Key, c.name)
			if desc {
				l.Descending = append(l.Descending, c.name)
			}
		}
		t, err = d.resolveAddress(ctx, l)
	}
	if err != nil {
		return sqlschema.Plan{}, err
	}
	plan := planOf(t, sqlschema.Path{Partition: l.Partition, Key: l.Key, Descending: l.Descending, Where: l.where})
	if unlike, ok := errors.AsType[orderError](t.checkOrder(len(l.Key))); ok {
		plan.Path.ByteOrder, plan.ByteOrderColumn = true, unlike.column
	}
	return plan, nil
}

func planOf(t *table, p sqlschema.Path) sqlschema.Plan {
	var terms []sqlschema.Term
	for _, c := range t.address {
		terms = append(terms, sqlschema.Term{Column: c.name, Lower: c.folding == foldLower, Descending: c.inverted})
	}
	return sqlschema.Plan{Path: p, Partition: slices.Clip(terms[:len(t.partition)]), Key: terms[len(t.partition):]}
}
