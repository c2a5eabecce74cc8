package sqlsource

import (
	"context"
	"fmt"
	"hash/crc32"
	"slices"

	"github.com/shoal/shoal/internal/pgschema"
)

func (p *postgresDialect) readDefinitions(ctx context.Context, c conn, names []string, age freshness) ([]definitionOrError, error) {
	var found []foundTable
	var err error
	if age == recent && len(names) == 1 {
		found, err = p.findRecent(ctx, c, names[0])
	} else {
		found, err = p.find(ctx, c, names)
	}
	results := make([]definitionOrError, len(found))
	for i, f := range found {
		results[i].err = f.check(names[i])
		if results[i].err == nil {
			results[i].definition = p.define(names[i], f)
		}
	}
	return results, err
}

func (p *postgresDialect) define(name string, f foundTable) *definition {
	r := f.relation
	syntax := postgresSyntax{p, p.newGuard(r, f.entry.BySearchPath(name))}
	d := &definition{sqlName: name, listedName: p.canonicalName(name), syntax: syntax, relation: r, nullsLast: true, unreadable: !r.Readable}
	types := crc32.NewIEEE()
	for _, c := range r.Columns {
		_, _ = fmt.Fprintln(types, c.TypeOID) // a hash takes all
		col := newColumn(c.Name, pgschema.Quote(c.Name), newPostgresType(c))
		col.typeName, col.nullable, col.generated, col.immutable = c.TypeName, !c.NotNull, c.Generated, c.AlwaysIdentity
		col.hasDefault, col.serial = c.HasDefault, c.Serial
		if c.Enum != "" {
			col.equal += "::" + c.Enum // a domain over an enum has no operators
			col.sort = col.equal
		}
		d.columns = append(d.columns, col)
	}
	for _, ix := range slices.Concat(r.Indexes, r.OtherIndexes) {
		d.addPostgresIndex(ix)
	}
	for _, ix := range r.UnfitIndexes {
		d.skipIndex(ix.Name, ix.Unfit)
	}
	d.findIdentity()
	d.findPostgresLocator()
	// A prepared statement keeps the types of its parameters, and the driver finds it
	// by its text. So the text must change when the types do.
	d.keywords = keywords{
		table:  fmt.Sprintf("%s /* %x */", r.SQL(), types.Sum32()),
		update: "UPDATE", insert: "INSERT", values: "OVERRIDING SYSTEM VALUE VALUES",
	}
	return d
}

// findPostgresLocator ends with tableoid where there are several tables. A row that has no
// identity is found by its place, which holds for as long as it is locked and not updated.
func (d *definition) findPostgresLocator() {
	system := func(name string) column { return newColumn(name, name, newPostgresType(pgschema.Column{Name: name})) }
	if d.locator = slices.Clone(d.identity); len(d.locator) == 0 {
		d.locator = append(d.locator, system("ctid"))
	}
	if d.relation.Partitioned {
		d.locator = append(d.locator, system("tableoid"))
	}
}

// addPostgresIndex leaves out a partial one whose WHERE it does not understand.
func (d *definition) addPostgresIndex(from pgschema.Index) {
	ix := index{name: from.Name, primary: from.Primary, predicate: from.Predicate}
	if from.Unique {
		ix.unique = len(from.Columns)
	}
	if from.Predicate != "" {
		var ok bool
		if ix.where, ok = d.parsePredicate(tokenize(postgresTokens, from.Predicate)); !ok {
			d.skipPartialIndex(from.Name, from.Predicate)
			return
		}
	}
	for _, c := range from.Columns {
		col := indexColumn{
			name: c.Name, ownEqual: !c.DefaultOrder && !c.Pattern, ownOrder: !c.DefaultOrder || from.Hash,
			desc: c.Desc, nullsHigh: c.Desc == c.NullsFirst, collation: c.CollationName, byteOrder: c.ByteOrder, exact: c.Deterministic,
		}
		if c.Name == "" {
			col.name, col.lower = d.parseLower(tokenize(postgresTokens, c.Expression))
			col.computed = !col.lower
		}
		if c.Collation != "" {
			col.collate = " COLLATE " + c.Collation
		}
		ix.columns = append(ix.columns, col)
	}
	d.indexes = append(d.indexes, ix)
}
