package sqlite

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"regexp"

	"github.com/shoal/shoal/internal/sqltable"
)

var tokens = regexp.MustCompile("`(?:[^`]|``)*`|" + `\[[^\]]*\]|` + sqltable.TokenPattern)

func pragma(ctx context.Context, c sqltable.Conn, name string) (value string, err error) {
	err = sqltable.EachRow(ctx, c, sqltable.Query{Text: "PRAGMA main." + name}, func(rows *sql.Rows) error { return rows.Scan(&value) })
	return value, err
}

// checkDriver refuses a driver that guesses at times even where no type is
// declared, unless it does so only where the time tells how the text was spelled.
func checkDriver(ctx context.Context, db *sql.DB) error {
	for _, text := range []string{
		"2000-01-01 00:00:00", "2000-01-01", "2000-01-01T00:00:00Z", "2000-01-01T00:00:00.50Z", "2000-01-01T00:00:00+00:00",
	} {
		var v any
		if err := retryBusy(ctx, func() error { return db.QueryRowContext(ctx, "SELECT '"+text+"'").Scan(&v) }); err != nil {
			return err
		}
		if s, _ := asStored(v).(string); s != text {
			return fmt.Errorf("the driver returns text as %T; remove _texttotime from the DSN", v)
		}
	}
	return nil
}

func (s *dialect) ListTables(ctx context.Context, c sqltable.Conn) (names []string, err error) {
	// Unlike the pragmas, a query of sqlite_schema notices what other connections
	// have changed.
	query := sqltable.Query{Text: `
		SELECT s.name FROM main.sqlite_schema s JOIN pragma_table_list l USING (name)
		WHERE s.type = 'table' AND l.type = 'table' AND l.schema = 'main' AND s.name NOT GLOB 'sqlite_*'
		ORDER BY s.name`}
	err = sqltable.EachRow(ctx, c, query, func(rows *sql.Rows) error {
		names = append(names, "")
		return rows.Scan(&names[len(names)-1])
	})
	return names, err
}

func (*dialect) CanonicalName(name string) string { return sqltable.LowerASCII(name) }

func (*dialect) HasTable(ctx context.Context, c sqltable.Conn, name string) (has bool, err error) {
	err = c.QueryRowContext(ctx, "SELECT count(*) > 0 FROM main.sqlite_schema WHERE type = 'table' AND name = ? COLLATE NOCASE", name).Scan(&has)
	return has, err
}

// ReadDefinitions takes one table at a time, since a query costs no round trip.
func (s *dialect) ReadDefinitions(ctx context.Context, c sqltable.Conn, names []string, _ sqltable.Freshness) (results []sqltable.DefinitionOrError, _ error) {
	for _, name := range names {
		d, err := s.readDefinition(ctx, c, name)
		if err != nil && IsBusy(err) {
			return nil, err
		}
		results = append(results, sqltable.DefinitionOrError{Definition: d, Err: err})
	}
	return results, nil
}

func (s *dialect) readDefinition(ctx context.Context, c sqltable.Conn, name string) (*sqltable.Definition, error) {
	found, err := s.findTable(ctx, c, name)
	if err != nil {
		return nil, err
	}
	encoding, err := pragma(ctx, c, "encoding")
	if err != nil {
		return nil, err
	}
	if encoding != "UTF-8" {
		return nil, fmt.Errorf("the database's encoding is %s, whose text does not sort as UTF-8 does", encoding)
	}

	d := &sqltable.Definition{
		SQLName: name, ListedName: found.name, Relation: relationName(found.name), Syntax: s.syntax, Tokens: tokens, IgnoresCase: true,
	}
	d.Keywords = sqltable.Keywords{Table: "main." + quote(name), Update: "UPDATE", Insert: "INSERT", Values: "VALUES"}
	// OR ABORT overrides a clause that would delete other rows, and uncounted, or lose the write.
	// It overrides those within triggers too, so it is only for a table that needs it.
	statement := sqltable.Tokenize(tokens, found.sql)
	if statement.Has("ON", "CONFLICT", "REPLACE") || statement.Has("ON", "CONFLICT", "IGNORE") {
		d.Keywords.Update, d.Keywords.Insert = "UPDATE OR ABORT", "INSERT OR ABORT"
	}
	primary, err := readColumns(ctx, d, c, statement, found.strict)
	if err != nil {
		return nil, err
	}
	if err := readIndexes(ctx, d, c); err != nil {
		return nil, err
	}
	addRowid(d, primary, statement.Has("AUTOINCREMENT"))
	d.FindIdentity()
	findLocator(d, !found.withoutRowid)
	if len(d.Locator) == 0 {
		return nil, errors.New("it has no primary key, and its columns hide every name of the rowid")
	}
	return d, nil
}

type listedTable struct {
	name, sql            string
	strict, withoutRowid bool
}

func (s *dialect) findTable(ctx context.Context, c sqltable.Conn, name string) (t listedTable, err error) {
	var kind string
	query := sqltable.Query{Text: `
		SELECT l.type, s.name, s.sql, l.strict, l.wr
		FROM main.sqlite_schema s JOIN pragma_table_list(s.name) l
		WHERE s.name = ? COLLATE NOCASE AND s.type IN ('table', 'view') AND l.schema = 'main'`, Args: []any{name}}
	err = sqltable.EachRow(ctx, c, query, func(rows *sql.Rows) error { return rows.Scan(&kind, &t.name, &t.sql, &t.strict, &t.withoutRowid) })
	if err != nil || kind == "table" {
		return t, err
	}
	names, err := s.ListTables(ctx, c)
	switch {
	case err != nil:
		return t, err
	case kind == "":
		return t, fmt.Errorf("no such table; the database has %s", sqltable.Listed(names))
	case kind != "view":
		kind += " table"
	}
	return t, fmt.Errorf("it is a %s, not an ordinary table; the database has %s", kind, sqltable.Listed(names))
}

// readColumns returns the first column of the primary key, if there is one.
func readColumns(ctx context.Context, d *sqltable.Definition, c sqltable.Conn, statement sqltable.Phrase, strict bool) (primary *sqltable.Column, err error) {
	list, _ := statement.Group()
	clauses := list.Split(",") // the columns come first
	at := -1
	query := sqltable.Query{Text: `
		SELECT name, type, NOT "notnull", hidden <> 0, dflt_value IS NOT NULL, pk
		FROM pragma_table_xinfo(?, 'main') ORDER BY cid`, Args: []any{d.SQLName}}
	err = sqltable.EachRow(ctx, c, query, func(rows *sql.Rows) error {
		var name, declared string
		var nullable, generated, hasDefault bool
		var pk int
		if err := rows.Scan(&name, &declared, &nullable, &generated, &hasDefault, &pk); err != nil {
			return err
		}
		if pk == 1 {
			at = len(d.Columns)
		}
		col := sqltable.NewColumn(name, quote(name), affinityOf(declared, strict))
		col.TypeName, col.Nullable, col.Generated, col.HasDefault = declared, nullable, generated, hasDefault
		col.IntegersOnly = strict && col.Type == affinityNumeric
		if len(d.Columns) < len(clauses) {
			collation := collationOf(clauses[len(d.Columns)])
			col.Collated, col.Nocase = collation != "binary", collation == "nocase"
		}
		d.Columns = append(d.Columns, col)
		return nil
	})
	if err != nil || at < 0 {
		return nil, err
	}
	return &d.Columns[at], nil
}

// collationOf reads a column's definition, since no pragma has its collation. The result is in lower case.
func collationOf(clause sqltable.Phrase) string {
	parts := clause.Split("COLLATE")
	if last := parts[len(parts)-1]; len(parts) > 1 && len(last) > 0 {
		return sqltable.LowerASCII(last[0].Text())
	}
	return "binary"
}
