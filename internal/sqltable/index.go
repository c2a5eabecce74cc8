package sqltable

import (
	"fmt"
	"slices"
	"strings"

	"github.com/shoal/shoal/internal/relation"
)

// An Index is one that a path may use.
type Index struct {
	Name    string // empty for SQLite's rowid
	Primary bool
	Unique  int // this many leading columns are unique together; 0 if none are
	Columns []IndexColumn

	Where     relation.Predicate // nil unless it is partial
	Predicate string             // the same, as SQL
}

// An IndexColumn is one key column of an [Index].
type IndexColumn struct {
	Name      string // given to AddIndex, the SQL of one that is Computed
	Lower     bool   // it is lower(name)
	Computed  bool   // another expression, so it has no name
	Implicit  bool   // it is the rowid, with which SQLite ends every index
	OwnEqual  bool   // its operator class may have another equality than the type's
	OwnOrder  bool   // it does not have the type's order
	Desc      bool
	NullsHigh bool
	Collation string
	Collate   string // the clause that names the collation, if there is one
	ByteOrder bool
	Exact     bool // the collation takes only equal bytes for equal
	Nocase    bool // the collation is SQLite's NOCASE
}

func (ic IndexColumn) is(c Column) bool {
	return !ic.Computed && !ic.OwnEqual && ic.Name == c.Name && ic.Lower == c.Lower
}

// follows reports whether the index treats as equal the rows that are equal in c.
func (ic IndexColumn) follows(c Column) bool {
	switch c.Folding {
	case FoldNone:
		return !ic.Computed && ic.Name == c.Name
	case FoldNocase:
		return ic.is(c) && ic.Nocase
	}
	return ic.is(c)
}

// usableIndexes returns those that have all of t's rows.
func (t *Table) usableIndexes() []Index {
	return slices.DeleteFunc(slices.Clone(t.Indexes), func(ix Index) bool { return !t.implies(ix.Where) })
}

// uniqueness reports whether no two rows of t are equal in the columns, and whether they
// still may be if they have NULL there.
func (t *Table) uniqueness(columns []Column) (unique, sharesNull bool) {
	for _, ix := range t.usableIndexes() {
		covered, nullable := ix.Unique > 0, false
		for _, ic := range ix.Columns[:ix.Unique] {
			if at := slices.IndexFunc(columns, ic.follows); at >= 0 {
				nullable = nullable || columns[at].Nullable
			} else if fixed, null := t.fixes(ic.Name); ic.Computed || !fixed || null {
				covered = false
			}
		}
		if covered && !nullable {
			return true, false
		}
		unique = unique || covered
	}
	return unique, unique
}

// A lead is an index that begins with a partition's columns.
type lead struct {
	Index
	order   []int         // the partition's columns, as the index has them
	leading []IndexColumn // for each of those
	rest    []IndexColumn
}

// leads returns the indexes by which a partition is found. They ignore case exactly where it does.
func (t *Table) leads(partition []Column) (leads []lead) {
	for _, ix := range t.usableIndexes() {
		l := lead{Index: ix}
		passed := 0
		for _, ic := range ix.Columns {
			at := slices.IndexFunc(partition, func(c Column) bool {
				return ic.is(c) && (ic.Exact || ic.Nocase) && ic.Nocase == (c.Folding == FoldNocase)
			})
			fixed, _ := t.fixes(ic.Name)
			if at >= 0 && !slices.Contains(l.order, at) {
				l.order, l.leading = append(l.order, at), append(l.leading, ic)
			} else if !fixed || ic.Computed || ic.Lower {
				break
			}
			passed++
		}
		// Part of the partition is enough if it finds one row.
		l.rest = ix.Columns[passed:]
		if len(l.order) == len(partition) || ix.Unique > 0 && passed >= ix.Unique {
			leads = append(leads, l)
		}
	}
	return leads
}

// foldByIndex makes a partition ignore case where its only index does.
func (t *Table) foldByIndex(partition []Column) {
	if len(t.leads(partition)) > 0 {
		return
	}
	for _, ix := range t.usableIndexes() {
		folded := slices.Clone(partition)
		for _, ic := range ix.Columns {
			if at := Find(folded, ic.Name); at >= 0 && ic.Nocase {
				folded[at].foldNocase()
			}
		}
		if len(t.leads(folded)) > 0 {
			copy(partition, folded)
			return
		}
	}
}

// ordered counts the key's columns that the index, read forwards or backwards, has in order.
func (l lead) ordered(key []Column) (n int) {
	for ; n < min(len(key), len(l.rest)); n++ {
		ic, c := l.rest[n], key[n]
		sameCollation := ic.ByteOrder
		if c.Folding == FoldNocase {
			sameCollation = ic.Nocase
		}
		if !ic.is(c) || ic.OwnOrder || !sameCollation || c.Sort != c.Equal || (ic.Desc == c.Desc) != (l.rest[0].Desc == key[0].Desc) {
			break
		}
	}
	return n
}

// findIndex requires an index that leads with the partition, since without one every miss would
// scan the table. Queries are written to suit the one that has most of the key's order.
func (t *Table) findIndex() error {
	leads := t.leads(t.Partition)
	if len(leads) == 0 {
		if len(t.Partition) == 0 {
			return nil
		}
		return fmt.Errorf("%s; this would serve: %s", t.whyNoIndex(), strings.ReplaceAll(t.Syntax.CreateIndexSQL(t), "\n", `\n`))
	}
	best := slices.MaxFunc(leads, func(a, b lead) int { return a.ordered(t.Key) - b.ordered(t.Key) })
	t.predicate, t.WalkOrder = best.Predicate, best.order
	t.Indexed = len(t.Partition) + best.ordered(t.Key)
	for i, at := range best.order {
		ic, c := best.leading[i], &t.Partition[at]
		c.Collate, c.SortCollate, c.Desc, c.NullsHigh = ic.Collate, ic.Collate, ic.Desc, ic.NullsHigh
	}
	for at := range t.Partition {
		if !slices.Contains(t.WalkOrder, at) {
			t.WalkOrder = append(t.WalkOrder, at)
		}
	}
	for i, ic := range best.rest[:best.ordered(t.Key)] {
		c := &t.Key[i]
		c.Collate, c.SortCollate, c.IndexedNullsHigh = ic.Collate, ic.Collate, ic.NullsHigh
	}
	return nil
}

func (t *Table) whyNoIndex() string {
	for _, ix := range t.usableIndexes() {
		if ic := ix.Columns[0]; !ic.Exact && !ic.Nocase && slices.ContainsFunc(t.Partition, ic.is) {
			return fmt.Sprintf("column %q is indexed with collation %q, which takes different text for equal", ic.Name, ic.Collation)
		}
	}
	return fmt.Sprintf("no index begins with (%s)", Listed(TermsOf(t.Partition)))
}
