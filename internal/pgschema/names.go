package pgschema

import (
	"context"
	"slices"
	"strings"
)

// An Entry is a table, or something else that can be selected from.
type Entry struct {
	OID          uint32
	Schema, Name string
	Visible      bool   // the search path finds it by Name alone
	Partition    bool   // it is part of a partitioned table
	Unfit        string // what it is, if not a table
}

// A Listing is the relations of a database, without the system's own.
type Listing []Entry

const listingSQL = `
SELECT coalesce(json_agg(json_build_object(
	'OID', c.oid::int8, 'Schema', n.nspname, 'Name', c.relname, 'Visible', pg_table_is_visible(c.oid), 'Partition', c.relispartition,
	'Unfit', CASE c.relkind WHEN 'v' THEN 'view' WHEN 'm' THEN 'materialized view' WHEN 'f' THEN 'foreign table' END)), '[]')
FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND n.nspname <> 'information_schema' AND NOT starts_with(n.nspname, 'pg_')`

// List reads the listing.
func List(ctx context.Context, q Querier) (Listing, error) {
	return queryJSON[Listing](ctx, q, listingSQL)
}

// Find returns the relation that is called table or schema.table. Either part
// may be in double quotes. A relation that is spelled exactly so comes first, and
// then the one that SQL would find.
func (l Listing) Find(name string) (Entry, bool) {
	if e, ok := l.findExact(name); ok {
		return e, true
	}
	return l.findExact(FoldName(name))
}

// FoldName puts what is outside double quotes in lower case. Like a server whose
// encoding is UTF8, it changes only ASCII letters.
func FoldName(name string) string {
	folded, quoted := []byte(name), false
	for i, c := range folded {
		if c == '"' {
			quoted = !quoted
		} else if !quoted && 'A' <= c && c <= 'Z' {
			folded[i] += 'a' - 'A'
		}
	}
	return string(folded)
}

// findExact prefers the reading with both parts quoted, and then the unqualified one.
func (l Listing) findExact(name string) (Entry, bool) {
	is := func(spelled, name string) bool { return spelled == name || spelled == Quote(name) }
	for _, matches := range []func(Entry) bool{
		func(e Entry) bool { return name == e.quoted() },
		func(e Entry) bool { return e.Visible && name == e.Name },
		func(e Entry) bool { return e.Visible && name == Quote(e.Name) },
		func(e Entry) bool {
			bare, isBare := strings.CutPrefix(name, e.Schema+".")
			quoted, isQuoted := strings.CutPrefix(name, Quote(e.Schema)+".")
			return isBare && is(bare, e.Name) || isQuoted && is(quoted, e.Name)
		},
	} {
		if at := slices.IndexFunc(l, matches); at >= 0 {
			return l[at], true
		}
	}
	return Entry{}, false
}

func (e Entry) quoted() string { return Quote(e.Schema) + "." + Quote(e.Name) }

// Tables returns a name by which Find knows each table, sorted. It leaves out
// the parts of partitioned tables.
func (l Listing) Tables() (names []string) {
	for _, e := range l {
		if e.Unfit == "" && !e.Partition {
			names = append(names, l.NameOf(e))
		}
	}
	slices.Sort(names)
	return names
}

// NameOf returns the plainest name by which Find knows a relation.
func (l Listing) NameOf(e Entry) string {
	name := e.Name
	if !e.Visible {
		name = e.Schema + "." + e.Name
	}
	if strings.ContainsAny(name, `."`) {
		if found, _ := l.Find(name); found.OID != e.OID {
			return e.quoted()
		}
	}
	return name
}
