package read

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/rowbuf"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/inflight"
	"github.com/shoal/shoal/rowcache/internal/link"
	"github.com/shoal/shoal/rowcache/internal/memtable"
	"github.com/shoal/shoal/rowcache/internal/snapshot"
	"github.com/shoal/shoal/rowcache/internal/table"
	"github.com/shoal/shoal/rowcache/internal/writebuf"
	"github.com/shoal/shoal/shard"
)

func ignore(err, ignored error) error {
	if errors.Is(err, ignored) {
		return nil
	}
	return err
}

// ErrTooOld is package rowcache's ErrSnapshotTooOld.
var ErrTooOld = errors.New("rowcache: snapshot too old")

// A Snapshot is a point in time, as its readers see it.
type Snapshot struct {
	Holdings
	Opened mvcc.Deadline // zero unless some source has snapshots
	Closed atomic.Bool
}

// Holdings are what an open snapshot keeps from being released.
type Holdings struct {
	Lease mvcc.Lease
	Held  []writebuf.Held
	Links link.View
}

func (s *Snapshot) opening() snapshot.Opening {
	return snapshot.Opening{Seq: s.Lease.Seq, Clock: s.Opened}
}

// readsOnlySource reports whether it takes all of a table from a source snapshot.
func (s *Snapshot) readsOnlySource(t *Table) bool {
	return s.Links.Distrusts(t.Link) && t.Snapshots != nil
}

// past is what a snapshot's reader has learned of its source snapshot.
type past struct {
	// inexact is set if there is none from the snapshot's own time. The snapshot then stands
	// before all the writes that were under way when it opened.
	inexact bool
	useless error // why it cannot give the reader's next key
}

// validate runs as the owner or with the shared lock.
func (r *Reader) validate() error {
	switch t, s := r.table, r.snap; {
	case t.Dropped.Load():
		return table.ErrDropped
	case s == nil:
	case s.Closed.Load():
		return call.ErrClosed
	case t.Source == nil, s.readsOnlySource(t):
	case !t.Link.TrustedAt(s.Lease.Seq):
		return fmt.Errorf("%w: the feed of its source was suspended", ErrTooOld)
	case t.Path.Unsettled(), r.shard.Invalidated(t.ID, s.Lease.Seq):
		return fmt.Errorf("%w: the table was invalidated", ErrTooOld)
	case r.shard.MayLackRow(t.Info, r.partition, s.Lease.Seq):
		return fmt.Errorf("%w: an invalidated row may have been in this partition", ErrTooOld)
	}
	return nil
}

func (r *Reader) undecided() bool {
	return r.snap.readsOnlySource(r.table) || !r.past.inexact && r.shard.Undecided(r.place(), r.walk.Rest, r.snap.opening())
}

// unchanged returns the leading part of a span that the source has as the snapshot does.
func (r *Reader) unchanged(span keyspan.Span) (keyspan.Span, bool) {
	return r.shard.Until(r.table.Info, r.partition, span, r.walk.Reverse, func(c snapshot.Change) bool { return c.Visible > r.options.Seq })
}

// hasSourceSnapshot reports whether one may have the reader's next key. No source snapshot
// can be taken at a given point of a feed.
func (r *Reader) hasSourceSnapshot() bool {
	return r.table.Snapshots != nil && !r.table.Link.HasFeed() && r.past.useless == nil
}

func (r *Reader) needsSourceSnapshot(gap keyspan.Span) bool {
	if !r.hasSourceSnapshot() {
		return false
	}
	part, some := r.unchanged(gap)
	return !some || !bytes.Equal(part.Start, gap.Start) || !bytes.Equal(part.End, gap.End)
}

// asOwner runs f unless the reader can no longer go on.
func (r *Reader) asOwner(f func(*shard.Owner)) (err error) {
	err = call.ErrClosed
	r.shard.Change(shard.Func(func(o *shard.Owner) {
		if err = r.validate(); err == nil {
			f(o)
		}
	}))
	return err
}

// unchangedPart returns the part of a load's span that holds for the snapshot. The load has
// warmed the cache even if there is none, so a newer snapshot will hit.
func (r *Reader) unchangedPart(span keyspan.Span) (keyspan.Span, error) {
	var some bool
	switch err := r.asOwner(func(*shard.Owner) { span, some = r.unchanged(span) }); {
	case err != nil:
		return span, err
	case some:
		r.past.useless = nil
		return span, nil
	case r.hasSourceSnapshot():
		return span, inflight.ErrAskAgain
	}
	const changed = "%w: the rows have changed, and their old values are not cached"
	if r.past.useless != nil {
		return span, fmt.Errorf(changed+": %w", ErrTooOld, r.past.useless)
	}
	return span, fmt.Errorf(changed, ErrTooOld)
}

// readPast takes a page from the source's snapshot. It is of the past, so it is not cached.
// With an empty page, the reader goes on by other means.
func (r *Reader) readPast(state readState) (rowbuf.Rows, error) {
	t, seq, onlySource := r.table, r.options.Seq, r.snap.readsOnlySource(r.table)
	ref, missing, err := t.Snapshots.Acquire(r.ctx, seq)
	if err != nil {
		return rowbuf.Rows{}, err
	}
	if ref != nil {
		defer func() { _ = ref.Release() }() // nobody is left to hear that closing failed
	}
	if r.snap.Closed.Load() { // writes have stopped waiting for its source snapshot, which may have them
		return rowbuf.Rows{}, call.ErrClosed
	}
	r.past.inexact = ref == nil || ref.Seq <= seq
	if r.past.inexact && (ref == nil || state == undecided) {
		if missing != nil {
			r.past.useless = fmt.Errorf("there is no source snapshot: %w", missing)
		}
		if onlySource {
			return rowbuf.Rows{}, fmt.Errorf("%w: the feed of its source is suspended, and %w", ErrTooOld, cmp.Or(r.past.useless, errOlder))
		}
		return rowbuf.Rows{}, nil
	}
	page, err := r.readUncached(func(ctx context.Context) (*memtable.Page, error) { return r.fetchPage(ctx, ref.Value, r.gap) })
	if err != nil {
		return rowbuf.Rows{}, err
	}
	if onlySource {
		r.options.Expires = ref.Began
		return r.take(page, page.Span), nil
	}
	part, err := r.reconcile(page, ref.Seq)
	if err != nil {
		return rowbuf.Rows{}, ignore(err, inflight.ErrAskAgain)
	}
	r.expireAfter(ref.Began)
	return r.take(page, part), nil
}

var errOlder = errors.New("the source snapshots were at their cap, so it shares an older one")

// reconcile brings a page of a source snapshot from some time to the time of the reader's
// snapshot, and returns the part of its span for which that is possible.
func (r *Reader) reconcile(page *memtable.Page, taken mvcc.Seq) (part keyspan.Span, err error) {
	var walk keyspan.Walk
	var undo memtable.Overlay
	seq, some := r.options.Seq, false
	differs := func(c snapshot.Change) bool {
		return c.Invalidated > seq || r.past.inexact && c.Landed >= taken && c.Began <= seq
	}
	walk.Reset(page.Span, false)
	for !walk.Done && err == nil {
		err = r.asOwner(func(o *shard.Owner) {
			r.shard.ForgetPending(o, r.place(), &walk)
			if walk.Done {
				part, some = r.shard.Until(r.table.Info, r.partition, page.Span, page.Reverse, differs)
				r.shard.Undo(r.place(), page.Span, r.snap.opening(), &undo)
			}
		})
	}
	undo.Apply(page)
	switch {
	case err != nil || some:
		return part, err
	case r.past.inexact:
		r.past.useless = errOlder
		return part, inflight.ErrAskAgain
	}
	return part, fmt.Errorf("%w: the rows were invalidated", ErrTooOld)
}
