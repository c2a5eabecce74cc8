package link

import (
	"slices"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/changeset"
)

// A Table is a table's part in a link. A nil *Table stands for a table that has no link, and is
// always trusted.
type Table struct {
	link  *Link
	state *state
	changeset.Table
	hasLoader bool   // its source is a function of the user's, which may read other keys
	joined    uint64 // its number among the link's tables
	keys
}

// Join makes a new table hear of changes. It must be complete, and not yet in use. sender is
// that of its source.
func (t *Table) Join(target changeset.Table, sender extension.Sender, hasLoader bool) {
	t.Table, t.sender, t.hasLoader = target, sender, hasLoader
	l := t.link
	l.mu.Lock()
	l.admits(t.state)
	t.joined = l.joins.Add(1)
	l.tables[t.Name] = t
	for _, name := range t.heardNames() {
		l.hearers[name] = append(l.hearers[name], t)
	}
	l.mu.Unlock()
	if t.HasFeed() {
		// No shard has a record of the transactions since the open snapshots opened.
		l.set.Ops.RefuseSnapshots(t.ID)
	}
}

// Leave is for a table that is dropped. A cache leaves a backplane with its last table.
func (t *Table) Leave() {
	if t == nil {
		return
	}
	l := t.link
	l.mu.Lock()
	delete(l.tables, t.Name)
	for _, name := range t.heardNames() {
		l.hearers[name] = slices.DeleteFunc(l.hearers[name], func(other *Table) bool { return other == t })
		if len(l.hearers[name]) == 0 {
			delete(l.hearers, name)
		}
	}
	unused := len(l.tables) == 0
	l.mu.Unlock()
	if unused && l.plane != nil {
		l.leave()
		l.set.links.Remove(l)
	}
}

// HasFeed reports whether a feed drives the table's link.
func (t *Table) HasFeed() bool { return t != nil && t.link.plane == nil }

// HasBackplane reports whether a backplane does.
func (t *Table) HasBackplane() bool { return t != nil && t.link.plane != nil }

// ReadsThrough reports whether the table's cached rows must not be served. It takes no lock.
func (t *Table) ReadsThrough() bool { return t != nil && !t.trusted() }

func (t *Table) trusted() bool {
	return !t.link.overdue() && t.link.state.Load().trusted() && t.state.Load().trusted()
}

// TrustedAt reports whether the table's rows are those of the point in its feed's log at which a
// snapshot stands. A backplane has no such points: its invalidations count from when they arrive.
func (t *Table) TrustedAt(seq mvcc.Seq) bool {
	if !t.HasFeed() {
		return true
	}
	own := t.state.Load()
	if !own.trusted() {
		t.link.wanted.Store(t)
	}
	return !t.link.overdue() && seq >= max(t.link.state.Load().since, own.since)
}

// Suspension returns why the table alone is suspended, or "".
func (t *Table) Suspension() string {
	if t == nil {
		return ""
	}
	return t.state.Load().cause
}
