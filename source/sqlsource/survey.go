package sqlsource

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/shoal/shoal/internal/sqlschema"
	"github.com/shoal/shoal/source/internal/pgconvert"
)

func (in inspector) Survey(ctx context.Context, name string) (sqlschema.Survey, error) {
	s := in.source
	own, err := s.peek(ctx, s.onPool, name)
	if err != nil {
		return sqlschema.Survey{}, err
	}
	survey := sqlschema.Survey{Table: own.listedName, Own: planOf(own, sqlschema.Path{}), Limits: slices.Clone(own.unusable)}
	for _, c := range own.definition.columns {
		def := sqlschema.Definition{Name: c.name, TypeName: c.typeName, Nullable: c.nullable}
		if p, ok := c.typ.(*postgresType); ok {
			def.Declared = &sqlschema.Type{Class: pgconvert.ClassOf(p.Kind)}
		}
		survey.Columns = append(survey.Columns, def)
	}

	// Two indexes may allow the same path.
	address := func(p sqlschema.Plan) string { return fmt.Sprintf("%#v %#v %#v", p.Partition, p.Key, p.Path.Where) }
	seen := map[string]bool{address(survey.Own): true}
	for _, ix := range own.indexes {
		plans, err := own.plansOf(ctx, ix)
		if err != nil {
			survey.Limits = append(survey.Limits, sqlschema.Limit{Index: ix.name, Reason: err.Error(), Unusable: len(plans) == 0})
		}
		for _, p := range plans {
			if !seen[address(p)] {
				seen[address(p)], survey.Paths = true, append(survey.Paths, p)
			}
		}
	}
	slices.SortFunc(survey.Limits, func(a, b sqlschema.Limit) int { return cmp.Compare(a.Index, b.Index) })
	return survey, ctx.Err()
}

// plansOf returns a path for each prefix of an index, in the order of its other columns. The
// error says why there are no more.
func (d *definition) plansOf(ctx context.Context, ix index) (plans []sqlschema.Plan, limit error) {
	var terms []string
	for _, ic := range ix.columns {
		if ic.implicit {
			break
		}
		if limit = d.checkIndexColumn(ctx, ic); limit != nil {
			break
		}
		terms = append(terms, sqlschema.Term{Column: ic.name, Lower: ic.lower}.String())
	}
	for n := range len(terms) + 1 {
		// Rows are seldom looked up by a time, and often listed by one.
		if n == 0 && (len(terms) == 0 || !d.isTime(ix.columns[0].name)) {
			continue
		}
		p := sqlschema.Path{Partition: terms[:n], Key: terms[n:], Where: ix.where.conditions()}
		for i, term := range p.Key {
			if ix.columns[n+i].desc {
				p.Descending = append(p.Descending, term)
			}
		}
		plan, err := d.plan(ctx, p)
		if err != nil {
			return plans, err
		}
		plan.Index, plan.Predicate = ix.name, ix.predicate
		plans = append(plans, plan)
	}
	return plans, limit
}

func (d *definition) checkIndexColumn(ctx context.Context, ic indexColumn) error {
	if ic.computed {
		return errors.New("it has an expression other than lower(column)")
	}
	c, err := d.column(ic.name)
	if err != nil {
		return err
	}
	if _, err := d.syntax.addressColumn(ctx, c, ic.lower, false); err != nil {
		return fmt.Errorf("column %q: %w", c.name, err)
	}
	if ic.ownEqual {
		return fmt.Errorf("column %q is indexed with an operator class that may have its own equality", c.name)
	}
	return nil
}

// isTime goes by the declared type, which is all that SQLite has.
func (d *definition) isTime(name string) bool {
	c, _ := d.findColumn(name)
	if p, ok := c.typ.(*postgresType); ok {
		return pgconvert.ClassOf(p.Kind) == sqlschema.Time
	}
	declared := lowerASCII(c.typeName)
	return strings.Contains(declared, "date") || strings.Contains(declared, "timestamp")
}

// skipIndex notes an index that no path can use.
func (d *definition) skipIndex(name, reason string) {
	d.unusable = append(d.unusable, sqlschema.Limit{Index: name, Reason: reason, Unusable: true})
}

func (d *definition) skipPartialIndex(name, predicate string) {
	d.skipIndex(name, fmt.Sprintf("it has only the rows WHERE %s, and %v", predicate, errPredicate))
}
