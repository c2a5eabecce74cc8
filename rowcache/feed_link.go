package rowcache

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/memtable"
	"github.com/shoal/shoal/rowcache/internal/throttle"
	"github.com/shoal/shoal/rowcache/internal/trust"
)

// A link is how some tables hear of other writers: by a [Feed] or a [Backplane]. While it is not
// trusted, their reads go through to the source.
type link struct {
	name  string
	cache *Cache

	trust        trust.State
	trustedUntil atomic.Uint64 // a deadline, zero or lapsed
	unvouched    atomic.Int64  // open snapshots that read its tables from the source

	reads   throttle.Limit
	through throttle.Group[throughKey, *memtable.Page]

	transactions, lapses atomic.Int64
}

// lapsed is a deadline that a reader has found passed. For a feed, only a suspension lifts it. So
// reads that go through meanwhile need not wait for the follower, and none has to tell the observers.
const lapsed = 1

// hasLapsed reports whether a link that is not suspended has been silent for longer than it may be.
func (l *link) hasLapsed() bool {
	for timeline := l.cache.snapshots.Timeline; ; {
		until := mvcc.Deadline(l.trustedUntil.Load())
		if until == 0 || timeline.Outlasts(until, 0) || !until.Passed(timeline.Clock()) || !l.trust.Trusted() {
			return false
		}
		if until == lapsed {
			return true
		}
		if l.trustedUntil.CompareAndSwap(uint64(until), lapsed) {
			l.lapses.Add(1)
			return true
		}
	}
}

// deadlineAt returns a value for trustedUntil, and lets memo know that it has to look at those.
func (l *link) deadlineAt(at time.Time) uint64 {
	if mayLapse := &l.cache.feeds.MayLapse; !mayLapse.Load() {
		mayLapse.Store(true)
	}
	return uint64(max(at.Sub(l.cache.snapshots.TimeOf(0)), lapsed+1))
}

func (c *Cache) anyFeedLapsed() bool {
	return slices.ContainsFunc(c.members.Load(), (*member).hasLapsed) || slices.ContainsFunc(c.backends.Load(), func(b *backend) bool {
		f := b.feed.Load()
		return f != nil && f.hasLapsed()
	})
}

// hasLink reports whether a feed or a backplane has a name.
func (c *Cache) hasLink(name string) bool {
	return slices.ContainsFunc(c.members.Load(), func(m *member) bool { return m.name == name }) ||
		slices.ContainsFunc(c.backends.Load(), func(b *backend) bool {
			f := b.feed.Load()
			return f != nil && f.name == name
		})
}

// suspended reports whether the table's reads go through.
func (t *Table) suspended() bool { return t.link != nil && !t.trusted() }

func (t *Table) trusted() bool {
	return !t.link.hasLapsed() && (t.feed == nil || t.link.trust.Trusted() && t.trust.Trusted())
}
