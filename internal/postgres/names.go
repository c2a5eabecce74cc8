package postgres

import (
	"slices"
	"strings"

	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/internal/sqltable"
)

// A qualifiedName with no Schema is one that the search path resolves.
type qualifiedName struct{ Schema, Name string }

func (n qualifiedName) relation() relation.Name {
	return relation.Name(quote(n.Schema) + "." + quote(n.Name))
}

// quote returns name as an identifier.
func quote(name string) string { return `"` + strings.ReplaceAll(name, `"`, `""`) + `"` }

// literal returns text as a string constant, whatever standard_conforming_strings is.
func literal(text string) string {
	return "E'" + strings.ReplaceAll(strings.ReplaceAll(text, `\`, `\\`), "'", "''") + "'"
}

func unquote(part string) string {
	if inner := sqltable.Token(part).Text(); quote(inner) == part {
		return inner
	}
	return part
}

// foldName puts what is outside double quotes in lower case. Like a server whose
// encoding is UTF8, it changes only ASCII letters.
func foldName(name string) string {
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

// maxNameSize is beyond that of two identifiers, even if each byte is a doubled quote.
const maxNameSize = 300

// readings returns what a user may mean by table or schema.table, the likeliest first. Either part may be
// in double quotes, or have dots. What is spelled exactly so comes before what SQL would find.
func readings(name string) (all []qualifiedName) {
	if len(name) > maxNameSize || strings.Contains(name, "\x00") {
		return nil
	}
	for _, s := range slices.Compact([]string{name, foldName(name)}) {
		these := []qualifiedName{{Name: s}, {Name: unquote(s)}}
		for i, c := range s {
			if c != '.' || i == 0 {
				continue
			}
			unquoted := qualifiedName{unquote(s[:i]), unquote(s[i+1:])}
			if string(unquoted.relation()) == s {
				all = append(all, unquoted)
			}
			these = append(these, qualifiedName{s[:i], s[i+1:]}, unquoted)
		}
		all = append(all, these...)
	}
	return slices.Compact(all)
}

// A listing is what can be selected from, by each of its names, without the system's own.
type listing map[qualifiedName]*table

func (l listing) add(t *table) {
	l[t.qualifiedName] = t
	if t.Visible {
		l[qualifiedName{Name: t.Name}] = t
	}
}

// find returns nil if there is no such table, and reports whether the name leaves the schema to the search path.
func (l listing) find(name string) (_ *table, bySearchPath bool) {
	for _, n := range readings(name) {
		if t := l[n]; t != nil {
			return t, n.Schema == ""
		}
	}
	return nil, false
}

// nameOf returns the plainest name by which find knows a table.
func (l listing) nameOf(t *table) string {
	for _, name := range []string{t.Name, t.Schema + "." + t.Name} {
		if found, _ := l.find(name); found != nil && found.OID == t.OID {
			return name
		}
	}
	return string(t.relation())
}

// tables leaves out the parts of partitioned tables.
func (l listing) tables() (names []string) {
	for n, t := range l {
		if n.Schema != "" && t.Unfit == "" && !t.Partition {
			names = append(names, l.nameOf(t))
		}
	}
	slices.Sort(names)
	return names
}
