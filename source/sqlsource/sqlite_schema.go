package sqlsource

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
)

func pragma(ctx context.Context, c conn, name string) (value string, err error) {
	rows, err := c.QueryContext(ctx, "PRAGMA main."+name)
	err = eachRow(rows, err, func() error { return rows.Scan(&value) })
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

func (s *sqliteDialect) listTables(ctx context.Context, c conn) (names []string, err error) {
	// Unlike the pragmas, a query of sqlite_schema notices what other connections
	// have changed.
	rows, err := c.QueryContext(ctx, `
		SELECT s.name FROM main.sqlite_schema s JOIN pragma_table_list l USING (name)
		WHERE s.type = 'table' AND l.type = 'table' AND l.schema = 'main' AND s.name NOT GLOB 'sqlite_*'
		ORDER BY s.name`)
	err = eachRow(rows, err, func() error {
		names = append(names, "")
		return rows.Scan(&names[len(names)-1])
	})
	return names, err
}

func (*sqliteDialect) canonicalName(name string) string { return lowerASCII(name) }

func (*sqliteDialect) hasTable(ctx context.Context, c conn, name string) (has bool, err error) {
	err = c.QueryRowContext(ctx, "SELECT count(*) > 0 FROM main.sqlite_schema WHERE type = 'table' AND name = ? COLLATE NOCASE", name).Scan(&has)
	return has, err
}

// readDefinitions takes one table at a time, since a query costs no round trip.
func (s *sqliteDialect) readDefinitions(ctx context.Context, c conn, names []string, _ freshness) (results []definitionOrError, _ error) {
	for _, name := range names {
		d, err := s.readDefinition(ctx, c, name)
		if err != nil && isBusy(err) {
			return nil, err
		}
		results = append(results, definitionOrError{d, err})
	}
	return results, nil
}

func (s *sqliteDialect) readDefinition(ctx context.Context, c conn, name string) (*definition, error) {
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

	d := &definition{sqlName: name, listedName: found.name, syntax: s.sqliteSyntax, keywords: keywords{
		table: "main." + quote(name), update: "UPDATE", insert: "INSERT", values: "VALUES",
	}}
	// OR ABORT overrides a clause that would delete other rows, and uncounted, or lose the write.
	// It overrides those within triggers too, so it is only for a table that needs it.
	statement := tokenize(sqliteTokens, found.sql)
	if statement.has("ON", "CONFLICT", "REPLACE") || statement.has("ON", "CONFLICT", "IGNORE") {
		d.keywords.update, d.keywords.insert = "UPDATE OR ABORT", "INSERT OR ABORT"
	}
	primary, err := d.readColumns(ctx, c, statement, found.strict)
	if err != nil {
		return nil, err
	}
	if err := d.readIndexes(ctx, c); err != nil {
		return nil, err
	}
	d.addRowid(primary, statement.has("AUTOINCREMENT"))
	d.findIdentity()
	if d.findSQLiteLocator(!found.withoutRowid); len(d.locator) == 0 {
		return nil, errors.New("it has no primary key, and its columns hide every name of the rowid")
	}
	return d, nil
}

type sqliteTable struct {
	name, sql            string
	strict, withoutRowid bool
}

func (s *sqliteDialect) findTable(ctx context.Context, c conn, name string) (t sqliteTable, err error) {
	var kind string
	rows, err := c.QueryContext(ctx, `
		SELECT l.type, s.name, s.sql, l.strict, l.wr
		FROM main.sqlite_schema s JOIN pragma_table_list(s.name) l
		WHERE s.name = ? COLLATE NOCASE AND s.type IN ('table', 'view') AND l.schema = 'main'`, name)
	err = eachRow(rows, err, func() error { return rows.Scan(&kind, &t.name, &t.sql, &t.strict, &t.withoutRowid) })
	if err != nil || kind == "table" {
		return t, err
	}
	names, err := s.listTables(ctx, c)
	switch {
	case err != nil:
		return t, err
	case kind == "":
		return t, fmt.Errorf("no such table; the database has %s", listed(names))
	case kind != "view":
		kind += " table"
	}
	return t, fmt.Errorf("it is a %s, not an ordinary table; the database has %s", kind, listed(names))
}

// readColumns returns the first column of the primary key, if there is one.
func (d *definition) readColumns(ctx context.Context, c conn, statement phrase, strict bool) (primary *column, err error) {
	list, _ := statement.group()
	clauses := list.split(",") // the columns come first
	at := -1
	rows, err := c.QueryContext(ctx, `
		SELECT name, type, NOT "notnull", hidden <> 0, dflt_value IS NOT NULL, pk
		FROM pragma_table_xinfo(?, 'main') ORDER BY cid`, d.sqlName)
	err = eachRow(rows, err, func() error {
		var name, declared string
		var nullable, generated, hasDefault bool
		var pk int
		if err := rows.Scan(&name, &declared, &nullable, &generated, &hasDefault, &pk); err != nil {
			return err
		}
		if pk == 1 {
			at = len(d.columns)
		}
		col := newColumn(name, quote(name), affinityOf(declared, strict))
		col.typeName, col.nullable, col.generated, col.hasDefault = declared, nullable, generated, hasDefault
		col.integersOnly = strict && col.typ == affinityNumeric
		if len(d.columns) < len(clauses) {
			collation := collationOf(clauses[len(d.columns)])
			col.collated, col.nocase = collation != "binary", collation == "nocase"
		}
		d.columns = append(d.columns, col)
		return nil
	})
	if err != nil || at < 0 {
		return nil, err
	}
	return &d.columns[at], nil
}

// collationOf reads a column's definition, since no pragma has its collation. The result is in lower case.
func collationOf(clause phrase) string {
	parts := clause.split("COLLATE")
	if last := parts[len(parts)-1]; len(parts) > 1 && len(last) > 0 {
		return lowerASCII(last[0].text())
	}
	return "binary"
}
