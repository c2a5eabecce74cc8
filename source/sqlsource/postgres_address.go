package sqlsource

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/shoal/shoal/internal/pgschema"
)

const byteOrder, defaultCollation = ` COLLATE pg_catalog."C"`, `pg_catalog."default"`

// isText reports whether the column's values have a text that can be part of a key.
func (p *postgresType) isText() bool {
	return p.Kind == pgschema.Text || p.Padded || p.Enum != "" || p.Citext != ""
}

func (s postgresSyntax) addressColumn(ctx context.Context, c column, lower, inKey bool) (_ column, err error) {
	p := c.typ.(*postgresType)
	described, text := p.Column, c.quoted+"::text"
	switch {
	case lower && p.Kind != pgschema.Text && p.Citext == "":
		return c, fmt.Errorf("its type is %s; lower takes text, varchar and citext", p.TypeName)
	case lower:
		c.folding, c.equal, c.sort = foldLower, "lower("+text+")", "lower("+text+")"
		text, described.Citext = c.equal, ""
		c.fold, err = s.dialect.lower(ctx, p.Collation)
	case p.Citext != "": // it ignores the column's collation
		c.folding, text = foldType, "lower("+text+" COLLATE "+defaultCollation+")"
		c.fold, err = s.dialect.lower(ctx, defaultCollation)
	case p.Padded:
		c.folding, c.fold = foldType, func(s string) string { return strings.TrimRight(s, " ") }
	case p.Kind == pgschema.Text:
		text = c.quoted
	case !p.Kind.Ordered() && p.Enum == "":
		return c, fmt.Errorf("its type is %s; a partition or row key takes integers, text, varchar, char, citext, enums, "+
			"uuid, timestamptz, timestamp, date, bytea and boolean", p.TypeName)
	}
	if p.Nondeterministic {
		c.collate, c.sortCollate = byteOrder, byteOrder
	}
	if inKey && p.isText() {
		c.sort, c.sortCollate = text, byteOrder
		c.otherEqual = p.Nondeterministic && p.Citext == ""
		if p.Enum != "" {
			c.otherOrder = "ORDER BY has an enum's labels in the order of their declaration"
		} else if !p.ByteOrder {
			c.otherOrder = collatedOrder
		}
	}
	described.Fold = c.fold
	c.typ, c.indexedNullsHigh = newPostgresType(described), inKey
	return c, err
}

// lower asks the server once for each collation.
func (d *postgresDialect) lower(ctx context.Context, collation string) (fold func(string) string, err error) {
	collation = strings.Replace(collation, `"pg_catalog".`, "pg_catalog.", 1) // as quote_all_identifiers has it
	if known, ok := d.folds.Load(collation); ok {
		return known.(func(string) string), nil
	}
	err = d.reading(ctx, func() error {
		fold, err = pgschema.LearnLower(ctx, d.db, collation)
		return err
	})
	if err == nil {
		d.folds.Store(collation, fold)
	}
	return fold, err
}

func (p *postgresType) condition(b *builder, c column, op string, v any) {
	left, collate := c.sort, c.sortCollate
	if op == "=" {
		left, collate = c.equal, c.collate
	}
	b.add(" AND ", left, collate, " ")
	switch native := left == c.equal; {
	case native && p.Enum != "": // a label that the type lacks would be an error
		b.add(op, " (SELECT label FROM unnest(enum_range(NULL::", p.Enum, ")) label WHERE label::text = ")
		p.bind(b, v)
		b.add(")")
		return
	case native && p.Citext != "": // outside the search path, the operator of text would be chosen
		b.add("OPERATOR(", p.Citext, ".", op, ") ")
	default:
		b.add(op, " ")
	}
	p.bind(b, v)
}

// checkLookup leaves it to the conversions, which know the column's type.
func (*postgresType) checkLookup(any) error { return nil }

func (p *postgresType) takesList() bool { return p.Enum == "" && p.Citext == "" }

func (p *postgresType) filterValue(_ column, v any) (any, error) {
	if v == nil && !p.Composite {
		return nil, nil
	}
	if p.Nondeterministic || !p.Kind.Ordered() && p.Enum == "" && p.Width <= 0 {
		return nil, fmt.Errorf("its type is %s, whose equality under the column's collation is not that of its bytes", p.TypeName)
	}
	if err := p.Check(v); err != nil {
		return nil, fmt.Errorf("cannot compare it with the value: %w", err)
	}
	switch s, _ := v.(string); {
	case p.Enum != "" && !slices.Contains(p.Labels, s):
		return nil, fmt.Errorf("its type is %s, which has no such label; it has %s", p.TypeName, listed(p.Labels))
	case p.Width > 0:
		s = strings.TrimRight(s, " ")
		return s + strings.Repeat(" ", max(p.Width-utf8.RuneCountInString(s), 0)), nil
	}
	return v, nil
}
