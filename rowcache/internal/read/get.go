package read

import (
	"context"
	"fmt"

	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/expiry"
	"github.com/shoal/shoal/rowcache/internal/inflight"
	"github.com/shoal/shoal/rowcache/internal/mutation"
	"github.com/shoal/shoal/rowcache/internal/table"
)

// A Lookup is a Get that its short cut has not answered.
type Lookup struct {
	shard   *inflight.Tracker
	probe   mvcc.Probe
	missing bool // the index has nothing on the key
}

// Get appends the newest value of a row to dst. If rest is not nil, it only tries the short cut of a hit.
// Unless that finds the row, it sets rest for [Table.Finish].
func (t *Table) Get(ctx context.Context, partition, key, dst []byte, rest *Lookup) (value []byte, found bool, err error) {
	shard, probe := t.seed.Route(t.ID, partition, key, len(t.Ops.Trackers))
	l := Lookup{shard: &t.Ops.Trackers[shard], probe: probe}
	if t.quick && !t.Link.ReadsThrough() {
		n, expires := l.shard.Store.Hit(t.ID, probe, partition, key, dst)
		if n >= 0 && (expires == 0 || t.Timeline.Outlasts(expires, 0)) {
			t.Count(shard, table.Hit)
			return dst[:len(dst)+n], true, nil
		}
		l.missing = n == mvcc.Missing
	}
	if rest == nil {
		return t.Finish(ctx, l, partition, key, dst, nil)
	}
	*rest = l
	return dst, false, nil
}

// A Prepare returns the context for a load or a refresh, and a loader in place of the source, or nil.
type Prepare func() (context.Context, expiry.Loader)

// Finish appends the value of a lookup to dst. It calls prepare at most once, and only if it has to
// load or to refresh. If prepare is nil, it has ctx and the source for that.
func (t *Table) Finish(ctx context.Context, l Lookup, partition, key, dst []byte, prepare Prepare) (value []byte, found bool, err error) {
	s, probe := l.shard, l.probe
	var outcome mvcc.Outcome
	var due mvcc.Deadline
	if l.missing {
		outcome = s.Store.NoteMiss(probe)
	} else {
		dst, outcome, due = t.Peek(s, partition, key, probe, dst)
	}
	answered, err := t.Conclude(s, partition, key, outcome, prepare != nil)
	var load expiry.Loader
	if prepare != nil && (!answered || outcome&mvcc.Due != 0) {
		ctx, load = prepare()
	}
	if !answered {
		return t.miss(ctx, s, probe, partition, key, dst, load)
	}
	if outcome&mvcc.Due != 0 {
		t.refreshNow(ctx, partition, key, due)
	}
	return dst, outcome&mvcc.Found != 0, err
}

// Peek is [mvcc.Store.Peek] for any table. It takes no lock.
func (t *Table) Peek(s *inflight.Tracker, partition, key []byte, probe mvcc.Probe, dst []byte) ([]byte, mvcc.Outcome, mvcc.Deadline) {
	if t.Buffer != nil && t.usable() == nil {
		if m := t.Buffer.View().Newest(t.Info, partition, key); m != nil && m.Op == mutation.Put {
			return append(dst, m.Operand...), mvcc.Found, 0
		} else if m != nil {
			return dst, mvcc.Absent, 0
		}
	}
	if t.Guarded() && (t.Link.ReadsThrough() || t.usable() != nil) { // the shards may hold stale rows
		return dst, 0, 0
	}
	return s.Store.Peek(t.Partition(partition), key, probe, &t.Aging, dst)
}

// Guarded reports whether the table has a buffer or a link, which a lookup must ask before the index.
func (t *Table) Guarded() bool { return t.Buffer != nil || t.Link != nil }

// Conclude finishes a lookup whose outcome is the answer, and reports whether it is.
func (t *Table) Conclude(s *inflight.Tracker, partition, key []byte, outcome mvcc.Outcome, hasLoader bool) (answered bool, err error) {
	loads := hasLoader || t.Source != nil
	if outcome&mvcc.Backlog != 0 {
		s.TakeHits()
	}
	switch {
	case outcome&mvcc.Closed != 0:
		return true, call.ErrClosed
	case outcome&mvcc.Found != 0, outcome&mvcc.Absent != 0 && loads:
		t.Count(s.Number, table.Hit)
		return true, nil
	case t.Dropped.Load():
		return true, table.ErrDropped
	case !KeysFit(partition, key):
		return true, CheckKeys(partition, key)
	case !loads:
		t.Count(s.Number, table.Miss)
		return true, nil
	}
	return false, nil
}

// KeysFit is the short form of [CheckKeys].
func KeysFit(partition, key []byte) bool { return len(partition)|len(key) <= keyspan.MaxKey }

// CheckKeys refuses a key that is too long.
func CheckKeys(partition, key []byte) error {
	switch {
	case KeysFit(partition, key):
		return nil
	case len(partition) > keyspan.MaxKey:
		return fmt.Errorf("%w: a partition key of %d bytes, and the limit is %d", inflight.ErrTooLarge, len(partition), keyspan.MaxKey)
	}
	return fmt.Errorf("%w: a row key of %d bytes, and the limit is %d", inflight.ErrTooLarge, len(key), keyspan.MaxKey)
}
