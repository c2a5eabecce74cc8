package sqlite

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/shoal/shoal/internal/sqltable"
)

var tokens = regexp.MustCompile("`(?:[^`]|``)*`|" + `\[[^\]]*\]|` + sqltable.TokenPattern)

func (d *dialect) Tables(ctx context.Context) (names []string, err error) {
	// Unlike the pragmas, a query of sqlite_schema notices what other connections have changed.
	const query = `
		SELECT s.name FROM main.sqlite_schema s JOIN pragma_table_list l USING (name)
		WHERE s.type = 'table' AND l.type = 'table' AND l.schema = 'main' AND s.name NOT GLOB 'sqlite_*'
		ORDER BY s.name`
	err = d.reading(ctx, func() error {
		names = nil
		return sqltable.EachRow(ctx, d.db, query, nil, func(rows *sql.Rows) error {
			names = append(names, "")
			return rows.Scan(&names[len(names)-1])
		})
	})
	return names, err
}

func (*dialect) CanonicalName(name string) string { return sqltable.LowerASCII(name) }

func (d *dialect) HasTable(ctx context.Context, name string) (has bool, err error) {
	const query = "SELECT count(*) > 0 FROM main.sqlite_schema WHERE type = 'table' AND name = ? COLLATE NOCASE"
	err = d.reading(ctx, func() error { return d.db.QueryRowContext(ctx, query, name).Scan(&has) })
	return has, err
}

// Define takes one table at a time, since a query costs no round trip.
func (d *dialect) Define(ctx context.Context, names []string, _ bool) ([]*sqltable.Definition, []error) {
	definitions, errs := make([]*sqltable.Definition, len(names)), make([]error, len(names))
	for i, name := range names {
		kind := "table"
		errs[i] = d.reading(ctx, func() (err error) {
			definitions[i], kind, err = d.define(ctx, name)
			return err
		})
		if errs[i] != nil || kind == "table" {
			continue
		}
		others, _ := d.Tables(ctx) // they are only advice
		errs[i] = fmt.Errorf("no such table; the database has %s", sqltable.Listed(others))
		if kind != "" {
			errs[i] = fmt.Errorf("it is a %s, not an ordinary table; the database has %s", kind, sqltable.Listed(others))
		}
	}
	return definitions, errs
}

// define returns no definition unless the kind is "table". That is empty if nothing has the name.
func (d *dialect) define(ctx context.Context, name string) (_ *sqltable.Definition, kind string, err error) {
	def := &sqltable.Definition{
		SQLName: name, Relation: relationName(name), Syntax: d.syntax, Tokens: tokens, IgnoresCase: true,
		From: "main." + quote(name), Update: "UPDATE", Insert: "INSERT", Values: "VALUES",
	}
	const query = `
		SELECT iif(l.type IN ('table', 'view'), l.type, l.type || ' table'), s.name, s.sql, l.strict, l.wr, encoding
		FROM main.sqlite_schema s JOIN pragma_table_list(s.name) l, pragma_encoding
		WHERE s.name = ? COLLATE NOCASE AND s.type IN ('table', 'view') AND l.schema = 'main'`
	var text, encoding string
	var strict, withoutRowid bool
	err = sqltable.EachRow(ctx, d.db, query, []any{name}, func(rows *sql.Rows) error {
		return rows.Scan(&kind, &def.ListedName, &text, &strict, &withoutRowid, &encoding)
	})
	if err != nil || kind != "table" {
		return nil, kind, err
	}
	if encoding != "UTF-8" {
		return nil, kind, fmt.Errorf("the database's encoding is %s, whose text does not sort as UTF-8 does", encoding)
	}
	// OR ABORT overrides a clause that would delete other rows, and uncounted, or lose the write.
	// It overrides those within triggers too, so it is only for a table that needs it.
	statement := sqltable.Tokenize(tokens, text)
	if statement.Has("ON", "CONFLICT", "REPLACE") || statement.Has("ON", "CONFLICT", "IGNORE") {
		def.Update, def.Insert = "UPDATE OR ABORT", "INSERT OR ABORT"
	}
	primary, err := readColumns(ctx, def, d.db, statement, strict)
	if err == nil {
		err = readIndexes(ctx, def, d.db)
	}
	if err != nil {
		return nil, kind, err
	}
	if primary >= 0 && !slices.ContainsFunc(def.Indexes, func(ix sqltable.Index) bool { return ix.Primary }) {
		addRowid(def, &def.Columns[primary], statement.Has("AUTOINCREMENT"))
	}
	def.FindIdentity()
	return def, kind, findLocator(def, !withoutRowid)
}

// readColumns returns the position of the first column of the primary key, or -1.
func readColumns(ctx context.Context, d *sqltable.Definition, c sqltable.Conn, statement sqltable.Phrase, strict bool) (primary int, err error) {
	list, _ := statement.Group()
	clauses := list.Split(",") // the columns come first
	primary = -1
	const query = `SELECT name, type, NOT "notnull", hidden <> 0, dflt_value IS NOT NULL, pk = 1 FROM pragma_table_xinfo(?, 'main') ORDER BY cid`
	err = sqltable.EachRow(ctx, c, query, []any{d.SQLName}, func(rows *sql.Rows) error {
		var name, declared string
		var nullable, generated, hasDefault, isPrimary bool
		if err := rows.Scan(&name, &declared, &nullable, &generated, &hasDefault, &isPrimary); err != nil {
			return err
		}
		if isPrimary {
			primary = len(d.Columns)
		}
		collation := "binary"
		if len(d.Columns) < len(clauses) {
			collation = collationOf(clauses[len(d.Columns)])
		}
		a := affinityOf(sqltable.LowerASCII(declared), strict)
		col := newColumn(name, &columnType{a, declared, collation != "binary", strict && a == affinityNumeric})
		col.Nullable, col.Generated, col.HasDefault = nullable, generated, hasDefault
		col.Nocase = collation == "nocase"
		d.Columns = append(d.Columns, col)
		return nil
	})
	return primary, err
}

// collationOf reads a column's definition, since no pragma has its collation. The result is in lower case.
func collationOf(clause sqltable.Phrase) string {
	parts := clause.Split("COLLATE")
	if last := parts[len(parts)-1]; len(parts) > 1 && len(last) > 0 {
		return sqltable.LowerASCII(last[0].Text())
	}
	return "binary"
}

func readIndexes(ctx context.Context, d *sqltable.Definition, c sqltable.Conn) error {
	const query = `
		SELECT l.name, l.origin = 'pk', l."unique", coalesce(s.sql, ''), x.name IS NULL, coalesce(x.name, ''), x."desc", x.coll
		FROM pragma_index_list(?, 'main') l JOIN pragma_index_xinfo(l.name, 'main') x
		LEFT JOIN main.sqlite_schema s ON s.type = 'index' AND s.name = l.name
		WHERE x.key ORDER BY l.name, x.seqno`
	var indexes []sqltable.Index
	err := sqltable.EachRow(ctx, c, query, []any{d.SQLName}, func(rows *sql.Rows) error {
		var read sqltable.Index
		var col sqltable.IndexColumn
		var unique bool
		var statement string
		if err := rows.Scan(&read.Name, &read.Primary, &unique, &statement, &col.Computed, &col.Name, &col.Desc, &col.Collation); err != nil {
			return err
		}
		list, rest := sqltable.Tokenize(tokens, statement).Group()
		if len(indexes) == 0 || indexes[len(indexes)-1].Name != read.Name {
			predicate, _ := rest.After("WHERE")
			read.Predicate = predicate.String()
			indexes = append(indexes, read)
		}
		ix := &indexes[len(indexes)-1]
		if terms := list.Split(","); col.Computed && len(ix.Columns) < len(terms) {
			col.Name = slices.DeleteFunc(terms[len(ix.Columns)], func(t sqltable.Token) bool { return t.Is("ASC") || t.Is("DESC") }).String()
		}
		col.ByteOrder, col.Nocase = strings.EqualFold(col.Collation, "BINARY"), strings.EqualFold(col.Collation, "NOCASE")
		col.Exact, col.Collate = col.ByteOrder, binary
		if col.Nocase {
			col.Collate = sqltable.Nocase
		}
		ix.Columns = append(ix.Columns, col)
		if unique {
			ix.Unique++
		}
		return nil
	})
	for _, ix := range indexes {
		d.AddIndex(ix)
	}
	return err
}

// addRowid is for a primary key that has no index. That orders the table itself, and ends every other index.
func addRowid(d *sqltable.Definition, primary *sqltable.Column, autoincrement bool) {
	primary.Nullable, primary.HasDefault, primary.Serial = false, true, autoincrement
	primary.Type.(*columnType).integersOnly = true
	rowid := sqltable.IndexColumn{Name: primary.Name, Collate: binary, ByteOrder: true, Exact: true}
	last := rowid
	last.Implicit = true
	for i := range d.Indexes {
		d.Indexes[i].Columns = append(d.Indexes[i].Columns, last)
	}
	d.AddIndex(sqltable.Index{Primary: true, Unique: 1, Columns: []sqltable.IndexColumn{rowid}})
}

// findLocator prefers the rowid, since a primary key beside one may be NULL.
func findLocator(d *sqltable.Definition, hasRowid bool) error {
	for _, name := range []string{"rowid", "_rowid_", "oid"} {
		if hasRowid && sqltable.Find(d.Columns, d.Spell(name)) < 0 {
			d.Locator = []sqltable.Column{newColumn(name, &columnType{affinity: affinityNumeric})}
			return nil
		}
	}
	d.Locator = d.Identity
	if len(d.Locator) == 0 {
		return errors.New("it has no primary key, and its columns hide every name of the rowid")
	}
	return nil
}
