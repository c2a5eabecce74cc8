package sqltable

import (
	"fmt"
	"regexp"
	"slices"

	"github.com/shoal/shoal/internal/relation"
)

// A Definition is what the database says of one of its tables. A dialect fills it in, and it
// never changes after that.
type Definition struct {
	SQLName    string        // as the user has spelled it
	ListedName string        // as the database lists it
	Relation   relation.Name // the same for all spellings
	ID         uint32        // stays the same under a renaming; 0 if the database has no such thing
	Signature  string        // in PostgreSQL, it is equal for two definitions whose columns are
	Columns    []Column
	Indexes    []Index
	Unusable   []UnusableIndex
	Identity   []Column // the primary key, or what stands in for it; may be empty
	Locator    []Column // finds a row again within a transaction
	Unreadable bool     // the role lacks the privilege

	Syntax Syntax
	// These are parts of its statements: its name, and the keywords that may have modifiers.
	From, Update, Insert, Values string

	Tokens      *regexp.Regexp // matches one of the database's SQL
	Declared    bool           // each value has the type that its column declares
	IgnoresCase bool           // in the name of a column; otherwise a name is taken in lower case
	NullsLast   bool           // in an ascending ORDER BY
}

// An UnusableIndex is one that no path can use.
type UnusableIndex struct{ Name, Reason string }

// AddIndex parses an index's predicate into its Where, and adds the index. If that fails, it lists the
// index as unusable.
func (d *Definition) AddIndex(ix Index) {
	if ix.Predicate != "" {
		var err error
		if ix.Where, err = d.ParseWhere(ix.Predicate); err != nil {
			d.Unusable = append(d.Unusable, UnusableIndex{ix.Name, fmt.Sprintf("it has only the rows WHERE %s, and %v", ix.Predicate, err)})
			return
		}
	}
	ix.Columns = slices.Clone(ix.Columns)
	for i := range ix.Columns {
		if ic := &ix.Columns[i]; ic.Computed {
			ic.Name, ic.Lower = d.parseLower(Tokenize(d.Tokens, ic.Name))
			ic.Computed = !ic.Lower
		}
	}
	d.Indexes = append(d.Indexes, ix)
}

// Column returns the column with exactly this name.
func (d *Definition) Column(name string) (Column, error) {
	at := Find(d.Columns, name)
	if at < 0 {
		return Column{}, fmt.Errorf("no column %q; the columns are %s", name, Listed(NamesOf(d.Columns)))
	}
	return d.Columns[at], nil
}

// Spell returns a column's name as the table has it, or name itself if there is no such column.
// The exact name comes first, since PostgreSQL can have both "Name" and name.
func (d *Definition) Spell(name string) string {
	if Find(d.Columns, name) >= 0 {
		return name
	}
	lower := LowerASCII(name)
	for _, c := range d.Columns {
		if c.Name == lower || d.IgnoresCase && LowerASCII(c.Name) == lower {
			return c.Name
		}
	}
	return name
}

// uniqueKey returns the columns of the primary key, or else of a unique index that has every row.
// Unless nullable is set, that index must be on NOT NULL columns.
func (d *Definition) uniqueKey(nullable bool) []IndexColumn {
	if at := slices.IndexFunc(d.Indexes, func(ix Index) bool { return ix.Primary }); at >= 0 {
		return d.Indexes[at].Columns[:d.Indexes[at].Unique]
	}
	for _, ix := range d.Indexes {
		unfit := func(ic IndexColumn) bool {
			c, err := d.Column(ic.Name)
			return err != nil || ic.Computed || ic.Lower || ic.OwnEqual || c.Nullable && !nullable
		}
		if ix.Unique > 0 && ix.Where == nil && !slices.ContainsFunc(ix.Columns[:ix.Unique], unfit) {
			return ix.Columns[:ix.Unique]
		}
	}
	return nil
}

// FindIdentity sets the columns that distinguish rows, to be compared as their index does.
func (d *Definition) FindIdentity() {
	for _, ic := range d.uniqueKey(false) {
		if c, err := d.Column(ic.Name); err == nil && Find(d.Identity, c.Name) < 0 {
			c.Collate = ic.Collate
			d.Identity = append(d.Identity, c)
		}
	}
}

// LowerASCII is what NOCASE and lower() do.
func LowerASCII(s string) string {
	var lower []byte
	for i := range len(s) {
		if c := s[i]; 'A' <= c && c <= 'Z' {
			if lower == nil {
				lower = []byte(s)
			}
			lower[i] += 'a' - 'A'
		}
	}
	if lower == nil {
		return s
	}
	return string(lower)
}
