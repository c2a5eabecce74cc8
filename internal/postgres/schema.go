package postgres

import (
	"context"
	"fmt"
	"hash/crc32"
	"regexp"
	"slices"

	"github.com/shoal/shoal/internal/pgschema"
	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/internal/sqltable"
)

func (p *dialect) ReadDefinitions(ctx context.Context, c sqltable.Conn, names []string, age sqltable.Freshness) ([]sqltable.DefinitionOrError, error) {
	var found []foundTable
	var err error
	if age == sqltable.Recent && len(names) == 1 {
		found, err = p.findRecent(ctx, c, names[0])
	} else {
		found, err = p.find(ctx, c, names)
	}
	results := make([]sqltable.DefinitionOrError, len(found))
	for i, f := range found {
		results[i].Err = f.check(names[i])
		if results[i].Err == nil {
			results[i].Definition = p.define(names[i], f)
		}
	}
	return results, err
}

func (p *dialect) define(name string, f foundTable) *sqltable.Definition {
	r := f.relation
	syntax := syntax{p, r, p.newGuard(r, f.entry.BySearchPath(name))}
	p.notePartition(r)
	d := &sqltable.Definition{
		SQLName: name, ListedName: p.CanonicalName(name), Relation: relation.Name(r.SQL()), ID: r.OID, Unreadable: !r.Readable,
		Syntax: syntax, Tokens: tokens, Declared: true, NullsLast: true,
	}
	types := crc32.NewIEEE()
	for _, c := range r.Columns {
		_, _ = fmt.Fprintln(types, c.TypeOID) // a hash takes all
		col := sqltable.NewColumn(c.Name, pgschema.Quote(c.Name), &columnType{Column: c})
		col.TypeName, col.Nullable, col.Generated, col.Immutable = c.TypeName, !c.NotNull, c.Generated, c.AlwaysIdentity
		col.HasDefault, col.Serial = c.HasDefault, c.Serial
		col.Class, col.TypeFamily = classOf(c.Kind), familyOf(c)
		if c.Enum != "" {
			col.Equal += "::" + c.Enum // a domain over an enum has no operators
			col.Sort = col.Equal
		}
		d.Columns = append(d.Columns, col)
	}
	for _, ix := range slices.Concat(r.Indexes, r.OtherIndexes) {
		addIndex(d, ix)
	}
	for _, ix := range r.UnfitIndexes {
		d.SkipIndex(ix.Name, ix.Unfit)
	}
	d.FindIdentity()
	findLocator(d, r.Partitioned)
	// A prepared statement keeps the types of its parameters, and the driver finds it
	// by its text. So the text must change when the types do.
	d.Keywords = sqltable.Keywords{
		Table:  fmt.Sprintf("%s /* %x */", r.SQL(), types.Sum32()),
		Update: "UPDATE", Insert: "INSERT", Values: "OVERRIDING SYSTEM VALUE VALUES",
	}
	return d
}

// RelationOf returns what the catalog has said of a table that this dialect has defined.
func RelationOf(t *sqltable.Table) *pgschema.Relation { return t.Syntax.(syntax).relation }

var tokens = regexp.MustCompile(sqltable.TokenPattern)

// findLocator ends with tableoid where there are several tables. A row that has no
// identity is found by its place, which holds for as long as it is locked and not updated.
func findLocator(d *sqltable.Definition, partitioned bool) {
	system := func(name string) sqltable.Column {
		return sqltable.NewColumn(name, name, &columnType{Column: pgschema.Column{Name: name}})
	}
	d.Locator = slices.Clone(d.Identity)
	if len(d.Locator) == 0 {
		d.Locator = append(d.Locator, system("ctid"))
	}
	if partitioned {
		d.Locator = append(d.Locator, system("tableoid"))
	}
}

// addIndex leaves out a partial one whose WHERE it does not understand.
func addIndex(d *sqltable.Definition, from pgschema.Index) {
	ix := sqltable.Index{Name: from.Name, Primary: from.Primary, Predicate: from.Predicate}
	if from.Unique {
		ix.Unique = len(from.Columns)
	}
	if from.Predicate != "" {
		var err error
		if ix.Where, err = d.ParseWhere(from.Predicate); err != nil {
			d.SkipPartialIndex(from.Name, from.Predicate)
			return
		}
	}
	for _, c := range from.Columns {
		col := sqltable.IndexColumn{
			Name: c.Name, OwnEqual: !c.DefaultOrder && !c.Pattern, OwnOrder: !c.DefaultOrder || from.Hash,
			Desc: c.Desc, NullsHigh: c.Desc == c.NullsFirst, Collation: c.CollationName, ByteOrder: c.ByteOrder, Exact: c.Deterministic,
		}
		if c.Name == "" {
			col.Name, col.Lower = d.ParseLower(sqltable.Tokenize(tokens, c.Expression))
			col.Computed = !col.Lower
		}
		if c.Collation != "" {
			col.Collate = " COLLATE " + c.Collation
		}
		ix.Columns = append(ix.Columns, col)
	}
	d.Indexes = append(d.Indexes, ix)
}

// Is reports whether a dialect is this one.
func Is(d sqltable.Dialect) bool {
	_, ok := d.(*dialect)
	return ok
}
