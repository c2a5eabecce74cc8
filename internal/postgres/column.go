package postgres

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/internal/pgtext"
	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/internal/sqltable"
)

// A columnType passes values in both directions as text. It never changes.
type columnType struct {
	OID      uint32 // as declared: a domain has its own
	Modifier int32
	Parts    []string // the base types within it, each after a dot unless it is built in

	// These are of the type beneath any domains.
	Base      string   // its name as in Parts, if it is a base type
	Enum      string   // its name as SQL, if it is an enum
	Labels    []string // of an enum
	Citext    string   // the extension's schema as SQL, if it is citext
	Width     int      // the n of char(n), if that is positive
	Composite bool

	Collation        string // as SQL; empty if the type has none
	Nondeterministic bool   // the collation takes different bytes for equal
	ByteOrder        bool   // the collation sorts as bytes do, or there is none

	name     string // for messages
	kind     pgtext.Kind
	pgx      *pgtype.Type // has the OID 0 and no codec if pgx does not know the type, and so goes by the Go type
	settings []string     // the names of those that its text depends on
}

func typeOf(c *sqltable.Column) *columnType { return c.Type.(*columnType) }

// complete gives the type to a column that the catalog has described.
func (p columnType) complete(c sqltable.Column) sqltable.Column {
	p.name, p.kind = c.TypeName, pgtext.KindOf(p.Base)
	types := pgtype.NewMap()
	known, _ := types.TypeForOID(p.OID)
	base, _ := types.TypeForName(p.Base) // that of a domain
	p.pgx = cmp.Or(known, base, new(pgtype.Type))
	c.Type, c.Class, c.Family = &p, p.kind.Class(), p.family()
	c.Quoted = quote(c.Name)
	c.Equal = c.Quoted
	if p.Enum != "" {
		c.Equal += "::" + p.Enum // a domain over an enum has no operators
	}
	c.Sort = c.Equal

	// Each of these is valid SQL for any type, so that it is the guard that reports a change of type.
	switch {
	case c.Class == convert.Time: // JSON has one style, whatever the session's is
		c.Read = "to_json(" + c.Quoted + ")::text"
	case c.Class == convert.Bytes:
		c.Read = `E'\\x' || encode(` + c.Quoted + "::text::bytea, 'hex')"
	case p.kind.Ordered():
		c.Read = c.Quoted + "::text"
	default:
		// This is what the type's output function gives, as pgoutput sends it. A cast may give something
		// else, such as char(n) without its spaces. IS NULL would also hold for a composite of NULLs.
		c.Read = "CASE num_nulls(" + c.Quoted + ") WHEN 0 THEN format('%s', " + c.Quoted + ") END"
		p.settings = settingsOfParts(p.Parts)
	}
	return c
}

// enums is one family, since a migration often replaces one by another. Any other is a list of OIDs in SQL.
const enums sqltable.Family = "enums"

var builtInFamilies = [][]uint32{
	{pgtype.Int2OID, pgtype.Int4OID, pgtype.Int8OID},
	{pgtype.Float4OID, pgtype.Float8OID},
	{pgtype.TextOID, pgtype.VarcharOID},
	{pgtype.JSONOID, pgtype.JSONBOID},
}

func (p *columnType) family() sqltable.Family {
	if p.Enum != "" {
		return enums
	}
	oids := []uint32{p.OID}
	if i := slices.IndexFunc(builtInFamilies, func(f []uint32) bool { return slices.Contains(f, p.OID) }); i >= 0 {
		oids = builtInFamilies[i]
	}
	return sqltable.Family(strings.ReplaceAll(strings.Trim(fmt.Sprint(oids), "[]"), " ", ", "))
}

const byteOrder, defaultCollation = ` COLLATE pg_catalog."C"`, `pg_catalog."default"`

func (s *syntax) AddressColumn(ctx context.Context, c *sqltable.Column, lower, inKey bool) (err error) {
	p, text := typeOf(c), c.Quoted+"::text"
	folding := sqltable.FoldType
	var fold func(string) string
	switch {
	case lower && p.kind != pgtext.Text && p.Citext == "":
		return fmt.Errorf("its type is %s; lower takes text, varchar and citext", p.name)
	case lower:
		folding, text = sqltable.FoldLower, "lower("+text+")"
		c.Equal, c.Sort = text, text
		fold, err = s.dialect.lower(ctx, p.Collation)
	case p.Citext != "": // it ignores the column's collation
		text = "lower(" + text + " COLLATE " + defaultCollation + ")"
		fold, err = s.dialect.lower(ctx, defaultCollation)
	case p.Base == "bpchar":
		fold = func(s string) string { return strings.TrimRight(s, " ") }
	case p.kind == pgtext.Text:
		text = c.Quoted
	case !p.kind.Ordered() && p.Enum == "":
		return fmt.Errorf("its type is %s; a partition or row key takes integers, text, varchar, char, citext, enums, "+
			"uuid, timestamptz, timestamp, date, bytea and boolean", p.name)
	}
	if fold != nil {
		c.FoldBy(folding, fold)
	}
	if p.Nondeterministic {
		c.Collate, c.SortCollate = byteOrder, byteOrder
	}
	if inKey && c.Class == convert.Text {
		c.Sort, c.SortCollate = text, byteOrder
		c.OtherEqual = p.Nondeterministic && p.Citext == ""
		if p.Enum != "" {
			c.OtherOrder = "ORDER BY has an enum's labels in the order of their declaration"
		} else if !p.ByteOrder {
			c.OtherOrder = sqltable.CollatedOrder
		}
	}
	c.IndexedNullsHigh = inKey
	return err
}

func (*syntax) FormColumn(_ *sqltable.Column, form convert.Form, inKey bool) error {
	if form == convert.AsRFC3339 && inKey {
		return errors.New("text in RFC 3339 does not sort by time; make the column a timestamptz, or the key a string")
	}
	return nil
}

func (*syntax) CheckSpellings(context.Context, sqltable.Session, *sqltable.Table, relation.Row) error {
	return nil
}

func (p *columnType) Append(dst []byte, v *convert.Value) ([]byte, error) {
	if v.Class != convert.Text {
		return nil, fmt.Errorf("the driver returned text as %v", v.Class)
	}
	if p.kind.Class() == convert.Time {
		v.Text = strings.Trim(v.Text, `"`)
	}
	return p.kind.Append(dst, v.Text)
}

func (p *columnType) Check(v convert.Value) error {
	if err := p.kind.Check(v); err != nil {
		return fmt.Errorf("its type is %s, which %w", p.name, err)
	}
	return nil
}

// CheckLookup leaves it to the conversions, which know the column's type.
func (*columnType) CheckLookup(convert.Value) error { return nil }

func (p *columnType) FilterValue(v convert.Value) (convert.Value, error) {
	if v.Class == convert.Null && !p.Composite {
		return v, nil
	}
	if p.Nondeterministic || !p.kind.Ordered() && p.Enum == "" && p.Width <= 0 {
		return v, fmt.Errorf("its type is %s, whose equality under the column's collation is not that of its bytes", p.name)
	}
	switch err := p.Check(v); {
	case err != nil:
		return v, fmt.Errorf("cannot compare it with the value: %w", err)
	case p.Enum != "" && !slices.Contains(p.Labels, v.Text):
		return v, fmt.Errorf("its type is %s, which has no such label; it has %s", p.name, sqltable.Listed(p.Labels))
	case p.Width > 0:
		v.Text = strings.TrimRight(v.Text, " ")
		v.Text += strings.Repeat(" ", max(p.Width-utf8.RuneCountInString(v.Text), 0))
	}
	return v, nil
}
