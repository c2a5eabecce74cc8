package pgschema

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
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
	RowSecurity  bool   // see [RowSecuritySQL]

	// Ambiguous is set if the session has set its own search path, and another schema has a table
	// of this name. Another session of the pool may then mean that one by Name.
	Ambiguous bool
}

// A Listing is relations of a database by their Name, without the system's own.
type Listing map[string][]Entry

const listingSQL = `
SELECT coalesce(json_agg(json_build_object(
	'OID', c.oid::int8, 'Schema', n.nspname, 'Name', c.relname, 'Visible', visible, 'Partition', c.relispartition,
	'Unfit', CASE c.relkind WHEN 'v' THEN 'view' WHEN 'm' THEN 'materialized view' WHEN 'f' THEN 'foreign table' END,
	'RowSecurity', ` + RowSecuritySQL + `,
	'Ambiguous', visible AND c.namesakes > 1 AND (SELECT source = 'session' FROM pg_settings WHERE name = 'search_path'))), '[]')
FROM (
	SELECT oid, relname, relnamespace, relkind, relispartition, relowner, relrowsecurity, relforcerowsecurity,
		count(*) OVER (PARTITION BY relname) namesakes
	FROM pg_class WHERE relkind IN ('r', 'p', 'v', 'm', 'f') %s
) c JOIN pg_namespace n ON n.oid = c.relnamespace, pg_table_is_visible(c.oid) visible
WHERE n.nspname <> 'information_schema' AND NOT starts_with(n.nspname, 'pg_')`

// List reads the whole listing.
func List(ctx context.Context, q Querier) (Listing, error) {
	entries, err := queryJSON[[]Entry](ctx, q, fmt.Sprintf(listingSQL, ""))
	return Listing{}.add(entries), err
}

// ListNamed reads the part of the listing that [Listing.Find] needs for some names. The result
// has a key for each Name that it has looked for, so it can be copied over an older listing.
func ListNamed(ctx context.Context, q Querier, names []string) (Listing, error) {
	l := Listing{}
	for _, name := range names {
		for _, part := range slices.Concat(tableParts(name), tableParts(FoldName(name))) {
			l[part] = nil
		}
	}
	wanted := slices.DeleteFunc(slices.Collect(maps.Keys(l)), func(name string) bool { return strings.Contains(name, "\x00") })
	list, err := json.Marshal(append([]string{}, wanted...))
	if err != nil {
		return nil, err
	}
	const filter = "AND relname = ANY (ARRAY(SELECT json_array_elements_text($1::text::json)::name))"
	entries, err := queryJSON[[]Entry](ctx, q, fmt.Sprintf(listingSQL, filter), string(list))
	return l.add(entries), err
}

func (l Listing) add(entries []Entry) Listing {
	for _, e := range entries {
		l[e.Name] = append(l[e.Name], e)
	}
	return l
}

// tableParts returns each Name that a name could end in, since a dot may be part of one.
func tableParts(name string) (parts []string) {
	for more := true; more; _, name, more = strings.Cut(name, ".") {
		parts = append(parts, name)
		if len(name) > 2 && name[0] == '"' && name[len(name)-1] == '"' {
			parts = append(parts, strings.ReplaceAll(name[1:len(name)-1], `""`, `"`))
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(parts)))
}

// BySearchPath reports whether a name that has found e leaves the schema to the search path.
func (e Entry) BySearchPath(name string) bool {
	bare := []string{e.Name, Quote(e.Name)}
	return e.Visible && (slices.Contains(bare, name) || slices.Contains(bare, FoldName(name)))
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
	folded := []byte(name)
	quoted := false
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
	var candidates []Entry
	for _, part := range tableParts(name) {
		candidates = append(candidates, l[part]...)
	}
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
		if at := slices.IndexFunc(candidates, matches); at >= 0 {
			return candidates[at], true
		}
	}
	return Entry{}, false
}

func (e Entry) quoted() string { return Quote(e.Schema) + "." + Quote(e.Name) }

// Tables returns a name by which Find knows each table, sorted. It leaves out
// the parts of partitioned tables.
func (l Listing) Tables() (names []string) {
	for _, namesakes := range l {
		for _, e := range namesakes {
			if e.Unfit == "" && !e.Partition {
				names = append(names, l.NameOf(e))
			}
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
