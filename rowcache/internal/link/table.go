package link

import (
	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/changeset"
)

// A Table is a table's part in a link. A nil *Table stands for a table that has no link, and is
// always trusted.
type Table struct {
	link  *Link
	state *tableState
	changeset.Table
	hasLoader bool   // its source is a function of the user's, which may read other keys
	joined    uint64 // its number among the link's tables
	keys
}

// Join makes a new table hear of changes. It must be complete, and not yet in use. sender is
// that of its source.
func (t *Table) Join(target changeset.Table, sender extension.Sender, hasLoader bool) {
	t.Table, t.sender, t.hasLoader = target, sender, hasLoader
	t.link.add(t)
	if t.HasFeed() {
		// No shard has a record of the transactions since the open snapshots opened.
		t.link.set.Ops.RefuseSnapshots(t.ID)
	}
}

func (l *Link) add(t *Table) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if admit := l.policy.Load().admit; admit != nil {
		if err := call.Guard(func() error { return admit(t.Name) }); err != nil {
			t.state.cause.Store(new(err.Error()))
			t.state.distrust(suspended)
		}
	}
	t.joined = l.joins.Add(1)
	l.tables[t.Name] = t
	if l.member != nil {
		l.member.index(t)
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
	if l.member != nil {
		l.member.unindex(t)
	}
	unused := len(l.tables) == 0
	l.mu.Unlock()
	if unused && l.member != nil {
		l.member.leave()
		l.set.links.Remove(l)
	}
}

// HasFeed reports whether a feed drives the table's link.
func (t *Table) HasFeed() bool { return t != nil && t.link.log != nil }

// HasBackplane reports whether a backplane does.
func (t *Table) HasBackplane() bool { return t != nil && t.link.member != nil }

// ReadsThrough reports whether the table's cached rows must not be served. It takes no lock.
func (t *Table) ReadsThrough() bool { return t != nil && !t.trusted() }

func (t *Table) trusted() bool {
	return !t.link.overdue() && t.link.state.trusted() && t.state.trusted()
}

// suspended reports whether the table may have missed transactions.
func (t *Table) suspended() bool {
	return t.link.state.stamp().phase() == suspended || t.state.stamp().phase() == suspended
}

// TrustedAt reports whether the table's rows are those of the point in its feed's log at which a
// snapshot stands. A backplane has no such points: its invalidations count from when they arrive.
func (t *Table) TrustedAt(seq mvcc.Seq) bool {
	if !t.HasFeed() {
		return true
	}
	if !t.state.trusted() {
		t.link.log.wantedTable.Store(t)
	}
	return !t.link.overdue() && t.link.state.trustedAt(seq) && t.state.trustedAt(seq)
}

// Suspension returns why the table alone is suspended, or "".
func (t *Table) Suspension() string {
	if t == nil || t.state.trusted() {
		return ""
	}
	return *t.state.cause.Load()
}
