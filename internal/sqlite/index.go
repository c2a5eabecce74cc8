package sqlite

import (
	"context"
	"database/sql"
	"slices"
	"strings"

	"github.com/shoal/shoal/internal/sqltable"
)

// readIndexes leaves out the partial ones whose WHERE it does not understand.
func readIndexes(ctx context.Context, d *sqltable.Definition, c sqltable.Conn) error {
	var terms []sqltable.Phrase
	understood := false
	query := sqltable.Query{Text: `
		SELECT l.name, l.origin = 'pk', l."unique", l.partial, coalesce(s.sql, ''), x.seqno, x.name, x."desc", x.coll
		FROM pragma_index_list(?, 'main') l JOIN pragma_index_xinfo(l.name, 'main') x
		LEFT JOIN main.sqlite_schema s ON s.type = 'index' AND s.name = l.name
		WHERE x.key ORDER BY l.name, x.seqno`, Args: []any{d.SQLName}}
	return sqltable.EachRow(ctx, c, query, func(rows *sql.Rows) error {
		var primary, unique, partial bool
		var indexName, statement string
		var position int
		var name sql.NullString
		var col sqltable.IndexColumn
		if err := rows.Scan(&indexName, &primary, &unique, &partial, &statement, &position, &name, &col.Desc, &col.Collation); err != nil {
			return err
		}
		if position == 0 {
			ix := sqltable.Index{Name: indexName, Primary: primary}
			list, rest := sqltable.Tokenize(tokens, statement).Group()
			terms = list.Split(",")
			understood = true
			if partial {
				predicate, _ := rest.After("WHERE")
				ix.Where, understood = d.ParsePredicate(predicate)
				ix.Predicate = predicate.String()
			}
			if understood {
				d.Indexes = append(d.Indexes, ix)
			} else {
				d.SkipPartialIndex(ix.Name, ix.Predicate)
			}
		}
		if !understood {
			return nil
		}
		col.Name = name.String
		if !name.Valid && position < len(terms) {
			col.Name, col.Lower = d.ParseLower(slices.DeleteFunc(terms[position], func(t sqltable.Token) bool { return t.Is("ASC") || t.Is("DESC") }))
		}
		col.Computed = !name.Valid && !col.Lower
		col.ByteOrder, col.Nocase = strings.EqualFold(col.Collation, "BINARY"), strings.EqualFold(col.Collation, "NOCASE")
		col.Exact, col.Collate = col.ByteOrder, binary
		if col.Nocase {
			col.Collate = sqltable.Nocase
		}
		ix := &d.Indexes[len(d.Indexes)-1]
		ix.Columns = append(ix.Columns, col)
		if unique {
			ix.Unique++
		}
		return nil
	})
}

// addRowid makes a primary key that has no index the rowid. That orders the table itself, and
// ends every other index.
func addRowid(d *sqltable.Definition, primary *sqltable.Column, autoincrement bool) {
	if primary == nil || slices.ContainsFunc(d.Indexes, func(ix sqltable.Index) bool { return ix.Primary }) {
		return
	}
	primary.Nullable, primary.HasDefault, primary.Serial = false, true, autoincrement
	primary.IntegersOnly = true
	rowid := sqltable.IndexColumn{Name: primary.Name, Collate: binary, ByteOrder: true, Exact: true}
	last := rowid
	last.Implicit = true
	for i := range d.Indexes {
		d.Indexes[i].Columns = append(d.Indexes[i].Columns, last)
	}
	d.Indexes = append(d.Indexes, sqltable.Index{Primary: true, Unique: 1, Columns: []sqltable.IndexColumn{rowid}})
}

// findLocator prefers the rowid, since a primary key beside one may be NULL.
func findLocator(d *sqltable.Definition, hasRowid bool) {
	d.Locator = d.Identity
	for _, name := range []string{"rowid", "_rowid_", "oid"} {
		if _, taken := d.ColumnOf(sqltable.Token(name)); hasRowid && !taken {
			d.Locator = []sqltable.Column{sqltable.NewColumn(name, name, affinityNumeric)}
			return
		}
	}
}
