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
	Columns    []Column
	Indexes    []Index
	Unusable   []unusableIndex // those that are left out of the others
	Identity   []Column        // the primary key, or what stands in for it; may be empty
	Locator    []Column        // finds a row again within a transaction
	Unreadable bool            // the role lacks the privilege

	Syntax      Syntax
	Keywords    Keywords
	Tokens      *regexp.Regexp // matches one of the database's SQL
	Declared    bool           // each value has the type that its column declares
	IgnoresCase bool           // in the name of a column; otherwise a name is taken in lower case
	NullsLast   bool           // in an ascending ORDER BY
}

// An unusableIndex is one that no path can use.
type unusableIndex struct{ Name, Reason string }

// SkipIndex notes an index that no path can use.
func (d *Definition) SkipIndex(name, reason string) {
	d.Unusable = append(d.Unusable, unusableIndex{name, reason})
}

// SkipPartialIndex notes an index whose WHERE cannot be parsed.
func (d *Definition) SkipPartialIndex(name, predicate string) {
	d.SkipIndex(name, fmt.Sprintf("it has only the rows WHERE %s, and %v", predicate, errPredicate))
}

// FindColumn takes the exact name.
func (d *Definition) FindColumn(name string) (_ Column, ok bool) {
	at := slices.IndexFunc(d.Columns, func(c Column) bool { return c.Name == name })
	if at < 0 {
		return Column{}, false
	}
	return d.Columns[at], true
}

// Column is FindColumn with an error for the user.
func (d *Definition) Column(name string) (Column, error) {
	c, ok := d.FindColumn(name)
	if !ok {
		return c, fmt.Errorf("no column %q; the columns are %s", name, Listed(NamesOf(d.Columns)))
	}
	return c, nil
}

// TableError names the table of an error, which may be nil.
func TableError(name string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("sqlsource: table %q: %w", name, err)
}
