package link

import (
	"context"
	"slices"
	"time"

	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/changeset"
	"github.com/shoal/shoal/rowcache/internal/cow"
	"github.com/shoal/shoal/rowcache/internal/inflight"
	"github.com/shoal/shoal/rowcache/internal/observe"
	"github.com/shoal/shoal/rowcache/internal/snapshot"
)

// A Set is the links of one cache. Calls that open a feed, or add or remove a table, must not overlap.
type Set struct {
	Life      *call.Life
	Snapshots *snapshot.Manager
	Ops       *inflight.Group
	// Close closes the shards.
	Close func()

	links cow.List[*Link]
}

// Apply puts changes into the cache, so that a snapshot sees all of them or none, and reports whether
// that was open. It calls before once no snapshot can open.
func (s *Set) Apply(changes *changeset.Set, before func()) (open bool) {
	n := observe.NewNotice()
	defer n.End()
	changes.Notify(n)
	s.Snapshots.HoldOff()
	defer s.Snapshots.Allow()
	before()
	open = changes.Apply(s.Ops)
	if !open {
		s.Close() // the cache is closing, and no shard may serve the old rows once this returns
	}
	return open
}

// Overdue reports whether some link is past its deadline, of which no observer is told. It takes no lock.
func (s *Set) Overdue() bool { return slices.ContainsFunc(s.links.Load(), (*Link).overdue) }

// Flush waits until the backplanes have acknowledged all that was published.
func (s *Set) Flush(ctx context.Context) error {
	for _, l := range s.links.Load() {
		if l.plane == nil {
			continue
		}
		if err := l.plane.Flush(ctx); err != nil {
			return err
		}
	}
	return nil
}

// FeedStats describes a feed or a backplane.
type FeedStats struct {
	Suspended bool
	Lag       time.Duration // as its follower says
	// Transactions counts those applied, and Suspensions the times that it lost the cache's trust.
	// A backplane's transactions are the messages that made the cache forget something.
	Transactions, Suspensions int64
	// Gaps counts the times that a backplane's tables were emptied, since a message was lost or unreadable.
	Gaps int64
}

// Stats describes the links by their names. A closed feed gives way to a link that has taken its name.
func (s *Set) Stats() map[string]FeedStats {
	all := map[string]FeedStats{}
	for _, l := range s.links.Load() {
		if name, lag, closed := l.driver(); !closed || !s.hasName(name) {
			all[name] = FeedStats{
				Suspended: l.overdue() || !l.state.Load().trusted(), Lag: lag(),
				Transactions: l.transactions.Load(), Suspensions: l.suspensions.Load(), Gaps: l.gaps.Load(),
			}
		}
	}
	return all
}

func (l *Link) driver() (name string, lag func() time.Duration, closed bool) {
	if f := l.feed.Load(); f != nil {
		return f.name, f.follower.Lag, f.closed.Load()
	}
	return l.plane.Name(), l.plane.Lag, false
}

func (s *Set) hasName(name string) bool {
	return slices.ContainsFunc(s.links.Load(), func(l *Link) bool {
		own, _, closed := l.driver()
		return own == name && !closed
	})
}

// A View is the links that a snapshot could not trust when it opened. It reads their tables from the source.
type View struct {
	distrusted []*Link
	// Unannounced is set if no observer has been told that one of them is suspended.
	Unannounced bool
}

// View is for a snapshot that has just opened. [View.Release] must follow.
func (s *Set) View(seq mvcc.Seq) (v View) {
	for _, l := range s.links.Load() {
		if l.plane == nil && l.policy.Load().prepare == nil {
			continue // only a source snapshot could stand in for a point of the log
		}
		// In this order, since a link that stops being overdue first says from when on it is trusted.
		wanted := l.wanted.Load()
		unannounced := l.overdue() || wanted != nil && !wanted.state.Load().trusted() && !wanted.Dropped.Load()
		if unannounced || seq < l.state.Load().since {
			l.views.Add(1)
			v.distrusted = append(v.distrusted, l)
			v.Unannounced = v.Unannounced || unannounced || l.plane != nil
		}
	}
	return v
}

// TrustsAll reports whether the view distrusts no link.
func (v *View) TrustsAll() bool { return len(v.distrusted) == 0 }

// Distrusts reports whether the snapshot reads a table, which may be nil, from its source.
func (v *View) Distrusts(t *Table) bool { return t != nil && slices.Contains(v.distrusted, t.link) }

// Release ends the view.
func (v *View) Release() {
	for _, l := range v.distrusted {
		l.views.Add(-1)
	}
}
