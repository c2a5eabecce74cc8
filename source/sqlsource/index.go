package sqlsource

import (
	"fmt"
	"slices"
	"strings"
)

type index struct {
	name    string // empty for SQLite's rowid
	primary bool
	unique  int // this many leading columns are unique together; 0 if none are
	columns []indexColumn

	where     filter // nil unless it is partial
	predicate string // the same, as SQL
}

type indexColumn struct {
	name      string
	lower     bool // it is lower(name)
	computed  bool // another expression, so it has no name
	implicit  bool // it is the rowid, with which SQLite ends every index
	ownEqual  bool // its operator class may have another equality than the type's
	ownOrder  bool // it does not have the type's order
	desc      bool
	nullsHigh bool
	collation string
	collate   string // the clause that names the collation, if there is one
	byteOrder bool
	exact     bool // the collation takes only equal bytes for equal
	nocase    bool // the collation is SQLite's NOCASE
}

func (ic indexColumn) is(c column) bool {
	return !ic.computed && !ic.ownEqual && ic.name == c.name && ic.lower == (c.folding == foldLower)
}

// follows reports whether rows that are equal in c are equal to the index.
func (ic indexColumn) follows(c column) bool {
	switch c.folding {
	case foldNone:
		return !ic.computed && ic.name == c.name
	case foldNocase:
		return ic.is(c) && ic.nocase
	}
	return ic.is(c)
}

// usableIndexes returns those that have all of t's rows.
func (t *table) usableIndexes() []index {
	return slices.DeleteFunc(slices.Clone(t.indexes), func(ix index) bool { return !t.filter.implies(ix.where) })
}

// uniqueness reports whether no two rows of t are equal in the columns, and whether they
// still may be if they have NULL there.
func (t *table) uniqueness(columns []column) (unique, sharesNull bool) {
	for _, ix := range t.usableIndexes() {
		covered, nullable := ix.unique > 0, false
		for _, ic := range ix.columns[:ix.unique] {
			if at := slices.IndexFunc(columns, ic.follows); at >= 0 {
				nullable = nullable || columns[at].nullable
			} else if fixed, null := t.filter.fixes(ic.name); ic.computed || !fixed || null {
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
	index
	order   []int         // the partition's columns, as the index has them
	leading []indexColumn // for each of those
	rest    []indexColumn
}

// leads returns the indexes by which a partition is found. With nocase, they may ignore case.
func (t *table) leads(partition []column, nocase bool) (leads []lead) {
	for _, ix := range t.usableIndexes() {
		l := lead{index: ix}
		passed := 0
		for _, ic := range ix.columns {
			at := slices.IndexFunc(partition, func(c column) bool {
				return ic.is(c) && (ic.exact && c.folding != foldNocase || ic.nocase && nocase && c.folding != foldLower)
			})
			if fixed, _ := t.filter.fixes(ic.name); at >= 0 && !slices.Contains(l.order, at) {
				l.order, l.leading = append(l.order, at), append(l.leading, ic)
			} else if !fixed || ic.computed || ic.lower {
				break
			}
			passed++
		}
		// Part of the partition is enough if it finds one row.
		if l.rest = ix.columns[passed:]; len(l.order) == len(partition) || ix.unique > 0 && passed >= ix.unique {
			leads = append(leads, l)
		}
	}
	return leads
}

// foldByIndex makes a partition ignore case where its only index does.
func (t *table) foldByIndex(partition []column) {
	leads := t.leads(partition, true)
	if len(leads) == 0 || len(t.leads(partition, false)) > 0 {
		return
	}
	for i, at := range leads[0].order {
		if ic, c := leads[0].leading[i], &partition[at]; ic.nocase {
			c.foldNocase()
		}
	}
}

// ordered counts the key's columns that the index, read forwards or backwards, has in order.
func (l lead) ordered(key []column) (n int) {
	for ; n < min(len(key), len(l.rest)); n++ {
		ic, c := l.rest[n], key[n]
		sameCollation := ic.byteOrder
		if c.folding == foldNocase {
			sameCollation = ic.nocase
		}
		if !ic.is(c) || ic.ownOrder || !sameCollation || c.sort != c.equal || (ic.desc == c.desc) != (l.rest[0].desc == key[0].desc) {
			break
		}
	}
	return n
}

// leadsOf returns the indexes that ignore case exactly where a partition does.
func (t *table) leadsOf(partition []column) []lead {
	return slices.DeleteFunc(t.leads(partition, true), func(l lead) bool {
		for i, at := range l.order {
			if l.leading[i].nocase != (partition[at].folding == foldNocase) {
				return true
			}
		}
		return false
	})
}

// findIndex requires an index that leads with the partition, since without one every miss would
// scan the table. Queries are written to suit the one that has most of the key's order.
func (t *table) findIndex() error {
	leads := t.leadsOf(t.partition)
	if len(leads) == 0 {
		if len(t.partition) == 0 {
			return nil
		}
		return fmt.Errorf("%s; this would serve: %s", t.whyNoIndex(), strings.ReplaceAll(t.syntax.createIndexSQL(t), "\n", `\n`))
	}
	best := slices.MaxFunc(leads, func(a, b lead) int { return a.ordered(t.key) - b.ordered(t.key) })
	t.predicate, t.walkOrder = best.predicate, best.order
	for i, at := range best.order {
		ic, c := best.leading[i], &t.partition[at]
		c.collate, c.sortCollate, c.desc, c.nullsHigh = ic.collate, ic.collate, ic.desc, ic.nullsHigh
	}
	for at := range t.partition {
		if !slices.Contains(t.walkOrder, at) {
			t.walkOrder = append(t.walkOrder, at)
		}
	}
	for i, ic := range best.rest[:best.ordered(t.key)] {
		c := &t.key[i]
		c.collate, c.sortCollate, c.indexedNullsHigh = ic.collate, ic.collate, ic.nullsHigh
	}
	return nil
}

func (t *table) whyNoIndex() string {
	for _, ix := range t.usableIndexes() {
		if ic := ix.columns[0]; !ic.exact && !ic.nocase && slices.ContainsFunc(t.partition, ic.is) {
			return fmt.Sprintf("column %q is indexed with collation %q, which takes different text for equal", ic.name, ic.collation)
		}
	}
	return fmt.Sprintf("no index begins with (%s)", listed(termsOf(t.partition)))
}
