package keys

import (
	"strings"
	"unicode"

	"github.com/shoal/shoal/internal/pgtext"
)

// A Class is a group of types that have one equality. Values that are equal by it have one hash.
type Class uint8

// The classes.
const (
	None     Class = iota // its equality is unknown, so it cannot be in a key
	Integer               // of any width
	Text                  // text and varchar, under a deterministic collation
	Padded                // char(n), whose trailing spaces do not count
	Caseless              // citext
	Numeric
	Bool
	UUID
	Bytes
	Date
	Enum
)

var classes = [...]struct {
	types      []string // in pg_catalog, but for citext
	equalities []string // the functions of its = operators
	kind       pgtext.Kind
	fold       func(string) string // gives all the spellings of a value the same text
}{
	Integer: {
		types:      []string{"int2", "int4", "int8"},
		equalities: []string{"int2eq", "int4eq", "int8eq", "int24eq", "int42eq", "int28eq", "int82eq", "int48eq", "int84eq"},
		kind:       pgtext.Int8,
	},
	Text:     {types: []string{"text", "varchar"}, equalities: []string{"texteq"}},
	Padded:   {types: []string{"bpchar"}, equalities: []string{"bpchareq"}, fold: trimPadding},
	Caseless: {types: []string{"citext"}, equalities: []string{"citext_eq"}, fold: foldCase},
	Numeric:  {types: []string{"numeric"}, equalities: []string{"numeric_eq"}, fold: trimScale},
	Bool:     {types: []string{"bool"}, equalities: []string{"booleq"}, kind: pgtext.Bool},
	UUID:     {types: []string{"uuid"}, equalities: []string{"uuid_eq"}, kind: pgtext.UUID},
	Bytes:    {types: []string{"bytea"}, equalities: []string{"byteaeq"}, kind: pgtext.Bytea},
	Date:     {types: []string{"date"}, equalities: []string{"date_eq"}, kind: pgtext.Date},
	Enum:     {types: []string{"anyenum"}, equalities: []string{"enum_eq"}},
}

var byName = func() map[string]Class {
	byName := map[string]Class{}
	for class, c := range classes {
		for _, name := range append(c.types, c.equalities...) {
			byName[name] = Class(class)
		}
	}
	return byName
}()

// ClassOf returns the class of a type or of an equality function, by its name. Any enum is "anyenum".
func ClassOf(name string) Class { return byName[name] }

// TextSQL returns SQL for the text of an expression as [Key.OfText] takes it, whatever the session's settings.
func (c Class) TextSQL(expr string) string {
	switch c {
	case Bytes:
		return `pg_catalog.concat(E'\\x', pg_catalog.encode(` + expr + `, 'hex'))`
	case Date:
		return "pg_catalog.to_json(" + expr + ") OPERATOR(pg_catalog.#>>) '{}'"
	}
	return "(" + expr + ")::pg_catalog.text"
}

// Verbatim returns the class that hashes the same values by their spelling, so that no unequal ones share a hash.
func (c Class) Verbatim() Class {
	if classes[c].fold != nil {
		return Text
	}
	return c
}

func trimPadding(s string) string { return strings.TrimRight(s, " ") }

func trimScale(s string) string {
	if !strings.Contains(s, ".") {
		return s
	}
	return strings.TrimSuffix(strings.TrimRight(s, "0"), ".")
}

// foldCase gives a text and its lower() the same result, under any locale and version of Unicode. To
// that end it merges the forms of i, which Turkish and Lithuanian lower in their own ways, and drops
// combining marks and the cased letters beyond the basic Latin, Greek and Cyrillic ones.
func foldCase(s string) string {
	return strings.Map(func(r rune) rune {
		r = unicode.ToLower(unicode.ToUpper(r))
		switch {
		case strings.ContainsRune("ıìíĩ", r):
			return 'i'
		case r < 0x180, 0x3ac <= r && r <= 0x3ce, 0x430 <= r && r <= 0x45f, unicode.Is(unicode.Lo, r):
			return r
		}
		return -1
	}, s)
}
