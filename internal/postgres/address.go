package postgres

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/shoal/shoal/internal/pgschema"
	"github.com/shoal/shoal/internal/sqltable"
)

const byteOrder, defaultCollation = ` COLLATE pg_catalog."C"`, `pg_catalog."default"`

// isText reports whether the column's values have a text that can be part of a key.
func (p *columnType) isText() bool {
	return p.Kind == pgschema.Text || p.Padded || p.Enum != "" || p.Citext != ""
}

func (s syntax) AddressColumn(ctx context.Context, c sqltable.Column, lower, inKey bool) (_ sqltable.Column, err error) {
	p := c.Type.(*columnType)
	described, text := p.Column, c.Quoted+"::text"
	switch {
	case lower && p.Kind != pgschema.Text && p.Citext == "":
		return c, fmt.Errorf("its type is %s; lower takes text, varchar and citext", p.TypeName)
	case lower:
		c.Folding, c.Equal, c.Sort = sqltable.FoldLower, "lower("+text+")", "lower("+text+")"
		text, described.Citext = c.Equal, ""
		c.Fold, err = s.dialect.lower(ctx, p.Collation)
	case p.Citext != "": // it ignores the column's collation
		c.Folding, text = sqltable.FoldType, "lower("+text+" COLLATE "+defaultCollation+")"
		c.Fold, err = s.dialect.lower(ctx, defaultCollation)
	case p.Padded:
		c.Folding = sqltable.FoldType
		c.Fold = func(s string) string { return strings.TrimRight(s, " ") }
	case p.Kind == pgschema.Text:
		text = c.Quoted
	case !p.Kind.Ordered() && p.Enum == "":
		return c, fmt.Errorf("its type is %s; a partition or row key takes integers, text, varchar, char, citext, enums, "+
			"uuid, timestamptz, timestamp, date, bytea and boolean", p.TypeName)
	}
	if p.Nondeterministic {
		c.Collate, c.SortCollate = byteOrder, byteOrder
	}
	if inKey && p.isText() {
		c.Sort, c.SortCollate = text, byteOrder
		c.OtherEqual = p.Nondeterministic && p.Citext == ""
		if p.Enum != "" {
			c.OtherOrder = "ORDER BY has an enum's labels in the order of their declaration"
		} else if !p.ByteOrder {
			c.OtherOrder = sqltable.CollatedOrder
		}
	}
	typ := &columnType{Column: described}
	pinned := c
	pinned.Family = c.TypeFamily
	typ.guard = " + (" + guardType(pinned, "(NULL::"+s.relation.SQL()+")."+c.Quoted, "'0'") + ")::int8"
	c.Type, c.IndexedNullsHigh = typ, inKey
	return c, err
}

// lower asks the server once for each collation.
func (d *dialect) lower(ctx context.Context, collation string) (fold func(string) string, err error) {
	collation = strings.Replace(collation, `"pg_catalog".`, "pg_catalog.", 1) // as quote_all_identifiers has it
	if known, ok := d.folds.Load(collation); ok {
		return known.(func(string) string), nil
	}
	err = d.Reading(ctx, func() error {
		fold, err = pgschema.LearnLower(ctx, d.db, collation)
		return err
	})
	if err == nil {
		d.folds.Store(collation, fold)
	}
	return fold, err
}

func (p *columnType) Condition(b *sqltable.Builder, c sqltable.Column, op string, v any) {
	left, collate := c.Sort, c.SortCollate
	if op == "=" {
		left, collate = c.Equal, c.Collate
	}
	b.Add(" AND ", left, collate, " ")
	switch native := left == c.Equal; {
	case native && p.Enum != "": // a label that the type lacks would be an error
		b.Add(op, " (SELECT label FROM unnest(enum_range(NULL::", p.Enum, ")) label WHERE label::text = ")
		p.Bind(b, v)
		b.Add(")")
		return
	case native && p.Citext != "": // outside the search path, the operator of text would be chosen
		b.Add("OPERATOR(", p.Citext, ".", op, ") ")
	default:
		b.Add(op, " ")
	}
	p.Bind(b, v)
}

// CheckLookup leaves it to the conversions, which know the column's type.
func (*columnType) CheckLookup(any) error { return nil }

func (p *columnType) TakesList() bool { return p.Enum == "" && p.Citext == "" }

func (p *columnType) FilterValue(_ sqltable.Column, v any) (any, error) {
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
		return nil, fmt.Errorf("its type is %s, which has no such label; it has %s", p.TypeName, sqltable.Listed(p.Labels))
	case p.Width > 0:
		s = strings.TrimRight(s, " ")
		return s + strings.Repeat(" ", max(p.Width-utf8.RuneCountInString(s), 0)), nil
	}
	return v, nil
}
