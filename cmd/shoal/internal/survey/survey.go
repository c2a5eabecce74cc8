// Package survey tells the shoal command what a SQL source could do for a table.
package survey

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/internal/sqltable"
)

// A Survey is a table's columns, and the ways to find its rows.
type Survey struct {
	Table    string // as the database lists it
	Columns  []sqltable.Column
	Declared bool   // each value has the type that its column declares
	Own      Plan   // the table's own mapping
	Paths    []Plan // each once, and without Own
	Limits   []Limit
}

// A Limit says why an index allows no path, or none that has all its columns.
type Limit struct {
	Index    string
	Reason   string
	Unusable bool // it allows no path at all
}

// Survey lists the paths that the table's indexes allow.
func (t *Table) Survey(ctx context.Context) (Survey, error) {
	own, err := t.resolve(ctx, nil)
	if err != nil {
		return Survey{}, err
	}
	survey := Survey{Table: own.ListedName, Columns: t.def.Columns, Declared: own.Declared, Own: planOf(own, sqltable.Path{})}
	for _, ix := range own.Unusable {
		survey.Limits = append(survey.Limits, Limit{Index: ix.Name, Reason: ix.Reason, Unusable: true})
	}

	// Two indexes may allow the same path.
	address := func(p Plan) string {
		text := fmt.Sprint(len(p.Partition))
		for _, c := range slices.Concat(p.Partition, p.Key) {
			text += fmt.Sprintf(" %q %t", Term(c), c.Descending)
		}
		for _, c := range p.Path.Where {
			text += fmt.Sprintf(" where %q %q %t", c.Column.Name, c.Values, c.Not)
		}
		return text
	}
	seen := map[string]bool{address(survey.Own): true}
	for _, ix := range own.Indexes {
		plans, err := plansOf(ctx, t.def, ix)
		if err != nil {
			survey.Limits = append(survey.Limits, Limit{Index: ix.Name, Reason: err.Error(), Unusable: len(plans) == 0})
		}
		for _, p := range plans {
			if !seen[address(p)] {
				seen[address(p)] = true
				survey.Paths = append(survey.Paths, p)
			}
		}
	}
	slices.SortFunc(survey.Limits, func(a, b Limit) int { return cmp.Compare(a.Index, b.Index) })
	return survey, ctx.Err()
}

// plansOf returns a path for each prefix of an index, in the order of its other columns. The
// error says why there are no more.
func plansOf(ctx context.Context, d *sqltable.Definition, ix sqltable.Index) (plans []Plan, limit error) {
	var terms []string
	for _, ic := range ix.Columns {
		if ic.Implicit {
			break
		}
		if limit = checkIndexColumn(ctx, d, ic); limit != nil {
			break
		}
		terms = append(terms, Term(relation.Column{Name: ic.Name, Lower: ic.Lower}))
	}
	for n := range len(terms) + 1 {
		// Rows are seldom looked up by a time, and often listed by one.
		if n == 0 && (len(terms) == 0 || !isTime(d, ix.Columns[0].Name)) {
			continue
		}
		p := sqltable.Path{Partition: terms[:n], Key: terms[n:], Where: ix.Where}
		for i, term := range p.Key {
			if ix.Columns[n+i].Desc {
				p.Descending = append(p.Descending, term)
			}
		}
		plan, err := planPath(ctx, d, p)
		if err != nil {
			return plans, err
		}
		plan.Index, plan.Predicate = ix.Name, ix.Predicate
		plans = append(plans, plan)
	}
	return plans, limit
}

func checkIndexColumn(ctx context.Context, d *sqltable.Definition, ic sqltable.IndexColumn) error {
	if ic.Computed {
		return errors.New("it has an expression other than lower(column)")
	}
	c, err := d.Column(ic.Name)
	if err != nil {
		return err
	}
	if err := d.Syntax.AddressColumn(ctx, &c, ic.Lower, false); err != nil {
		return fmt.Errorf("column %q: %w", c.Name, err)
	}
	if ic.OwnEqual {
		return fmt.Errorf("column %q is indexed with an operator class that may have its own equality", c.Name)
	}
	return nil
}

// isTime goes by the declared type, which is all that SQLite has.
func isTime(d *sqltable.Definition, name string) bool {
	c, _ := d.Column(name)
	if d.Declared {
		return c.Class == convert.Time
	}
	declared := sqltable.LowerASCII(c.TypeName)
	return strings.Contains(declared, "date") || strings.Contains(declared, "timestamp")
}
