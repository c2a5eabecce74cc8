package keyset

import (
	"slices"

	"github.com/shoal/shoal/internal/journal"
	"github.com/shoal/shoal/querycache/internal/tracker"
)

// Advance brings a set from the time since to the time until, by applying the changes in between. If it
// reports false, discard the set and run the companion query.
//
// Advance adds and removes rows, and never keys. A joined table's keys come from these rows' join columns,
// so it reports false if the distinct values of those columns have changed.
//
// The companion query may have seen a change that comes after until. Advance can then leave an older version
// of that row in the set. That is safe: the newer change is still to be recorded, and the next call applies it.
func (s *Set) Advance(since, until journal.Seq) bool {
	t := s.shape.tracker
	changed := func(h journal.Hash) bool { return t.KeyChangedSince(h, since) }
	for i := range s.sections {
		l, section := &s.shape.Limits[i], &s.sections[i]
		anyRow, wholly := l.table.ChangedSince(since)
		if !anyRow || l.Identity == nil && !l.IsParent {
			continue
		}
		if wholly || len(l.Bound) == 0 {
			return false
		}
		if !slices.ContainsFunc(section.bound, changed) && !slices.ContainsFunc(section.rows, changed) {
			continue
		}
		changes, known := t.Changes(since, until)
		if !known || !l.Unique {
			return false
		}
		joined := distinct(section.links)
		section.apply(l, changes, changed)
		if !slices.Equal(joined, distinct(section.links)) {
			return false
		}
	}
	return s.Complete()
}

func distinct(hashes []journal.Hash) []journal.Hash {
	hashes = slices.Clone(hashes)
	slices.Sort(hashes)
	return slices.Compact(hashes)
}

// apply keeps the rows that are under the keys after some changes. It looks only for the hashes that have
// changed, since those are few. A row that fails one of the companion's filters is kept too, which is safe.
func (s *section) apply(l *Limit, changes []tracker.Change, changed func(journal.Hash) bool) {
	entered := map[journal.Hash]bool{}
	for _, h := range s.bound {
		if changed(h) {
			entered[h] = true
		}
	}
	links := s.takeRows(changed)
	bound, identity := l.positions[:len(l.Bound)], l.positions[len(l.Bound)]
	link := l.positions[len(l.positions)-1] // not used unless the limit has one
	for i := range changes {
		c := &changes[i]
		if c.Table != l.table {
			continue
		}
		if c.Old != nil {
			delete(links, c.Old[identity])
		}
		if c.New != nil && slices.ContainsFunc(bound, func(at int) bool { return entered[c.New[at]] }) {
			links[c.New[identity]] = c.New[link]
		}
	}
	for row, link := range links {
		s.rows = append(s.rows, row)
		if l.Link != nil {
			s.links = append(s.links, link)
		}
	}
}

// takeRows removes some rows, and returns the link of each.
func (s *section) takeRows(which func(journal.Hash) bool) map[journal.Hash]journal.Hash {
	taken := map[journal.Hash]journal.Hash{}
	for i, row := range slices.Backward(s.rows) {
		if !which(row) {
			continue
		}
		taken[row] = takeAt(&s.links, i)
		takeAt(&s.rows, i)
	}
	return taken
}

// takeAt removes a hash, and puts the last in its place. It does nothing to an empty list.
func takeAt(hashes *[]journal.Hash, i int) journal.Hash {
	all := *hashes
	if len(all) == 0 {
		return tracker.Unknown
	}
	taken := all[i]
	all[i] = all[len(all)-1]
	*hashes = all[:len(all)-1]
	return taken
}
