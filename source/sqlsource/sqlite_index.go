package sqlsource

import (
	"context"
	"database/sql"
	"slices"
	"strings"
)

// readIndexes leaves out the partial ones whose WHERE it does not understand.
func (d *definition) readIndexes(ctx context.Context, c conn) error {
	var terms []phrase
	understood := false
	rows, err := c.QueryContext(ctx, `
		SELECT l.name, l.origin = 'pk', l."unique", l.partial, coalesce(s.sql, ''), x.seqno, x.name, x."desc", x.coll
		FROM pragma_index_list(?, 'main') l JOIN pragma_index_xinfo(l.name, 'main') x
		LEFT JOIN main.sqlite_schema s ON s.type = 'index' AND s.name = l.name
		WHERE x.key ORDER BY l.name, x.seqno`, d.sqlName)
	return eachRow(rows, err, func() error {
		var primary, unique, partial bool
		var indexName, statement string
		var position int
		var name sql.NullString
		var col indexColumn
		if err := rows.Scan(&indexName, &primary, &unique, &partial, &statement, &position, &name, &col.desc, &col.collation); err != nil {
			return err
		}
		if position == 0 {
			ix := index{name: indexName, primary: primary}
			list, rest := tokenize(sqliteTokens, statement).group()
			if terms, understood = list.split(","), true; partial {
				predicate, _ := rest.after("WHERE")
				ix.where, understood = d.parsePredicate(predicate)
				ix.predicate = predicate.String()
			}
			if understood {
				d.indexes = append(d.indexes, ix)
			} else {
				d.skipPartialIndex(ix.name, ix.predicate)
			}
		}
		if !understood {
			return nil
		}
		if col.name = name.String; !name.Valid && position < len(terms) {
			col.name, col.lower = d.parseLower(slices.DeleteFunc(terms[position], func(t token) bool { return t.is("ASC") || t.is("DESC") }))
		}
		col.computed = !name.Valid && !col.lower
		col.byteOrder, col.nocase = strings.EqualFold(col.collation, "BINARY"), strings.EqualFold(col.collation, "NOCASE")
		col.exact, col.collate = col.byteOrder, binary
		if col.nocase {
			col.collate = nocase
		}
		ix := &d.indexes[len(d.indexes)-1]
		if ix.columns = append(ix.columns, col); unique {
			ix.unique++
		}
		return nil
	})
}

// addRowid makes a primary key that has no index the rowid. That orders the table itself, and
// ends every other index.
func (d *definition) addRowid(primary *column, autoincrement bool) {
	if primary == nil || slices.ContainsFunc(d.indexes, func(ix index) bool { return ix.primary }) {
		return
	}
	primary.nullable, primary.hasDefault, primary.serial = false, true, autoincrement
	primary.integersOnly = true
	rowid := indexColumn{name: primary.name, collate: binary, byteOrder: true, exact: true}
	last := rowid
	last.implicit = true
	for i := range d.indexes {
		d.indexes[i].columns = append(d.indexes[i].columns, last)
	}
	d.indexes = append(d.indexes, index{primary: true, unique: 1, columns: []indexColumn{rowid}})
}

// findSQLiteLocator prefers the rowid, since a primary key beside one may be NULL.
func (d *definition) findSQLiteLocator(hasRowid bool) {
	d.locator = d.identity
	for _, name := range []string{"rowid", "_rowid_", "oid"} {
		if _, taken := d.columnOf(token(name)); hasRowid && !taken {
			d.locator = []column{newColumn(name, name, affinityNumeric)}
			return
		}
	}
}
