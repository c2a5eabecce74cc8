//go:build shoal_invariants

package rowcache_test

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

func (s *sim) openSnapshot(step simStep) {
	snap := &simSnapshot{placed: map[*simFeed]bool{}}
	s.start(step, named("Snapshot"), func(ctx context.Context) (err error) {
		snap.Snapshot, err = s.cache.Snapshot(ctx)
		return err
	}, func(op *simOp) error {
		if op.err == nil {
			snap.opened, snap.points = op.interval, s.points(op.interval, s.lateWrites())
			for _, table := range s.tables {
				snap.placed[table.feed] = table.kind != snapshottingFedTable || table.feed.lastSuspended < op.began-1
			}
			s.snapshots = append(s.snapshots, snap)
		}
		return s.excuse(op)
	})
}

// lateWrites returns the writes on their way to a Snapshotter. A snapshot that opens now
// takes its source snapshot later, and so may have them.
func (s *sim) lateWrites() (late []*simWrite) {
	for _, w := range s.writes {
		if w.underWay && w.committed == never && len(w.mutations) > 0 {
			if kind := s.table(w.mutations[0].Table).kind; kind.snapshots() && !kind.fed() {
				late = append(late, w)
			}
		}
	}
	return late
}

func (s *sim) closeSnapshot(step simStep) {
	if len(s.snapshots) == 0 {
		return
	}
	i := step.Pick % len(s.snapshots)
	snap := s.snapshots[i]
	s.snapshots = slices.Delete(s.snapshots, i, i+1)
	snap.closed = true
	what := func() string { return fmt.Sprint("close the snapshot of ", snap.opened.began) }
	s.start(step, what, func(context.Context) error { return snap.Close() }, s.excuse)
}

func (s *sim) read(step simStep, snap *simSnapshot) {
	e, how := step.Edits[0], readKind(step.Pick%int(readKinds))
	if how == byGetMany && len(step.Edits) > 1 {
		s.readMany(step, snap)
		return
	}
	table, place := s.locate(e)
	v := newest(table.Table)
	opened := never
	if snap != nil {
		v, opened = asOf(snap.Snapshot, table.Table), snap.opened.began
	}
	r := e.span()
	r.Reverse, r.Limit = e.Op%2 == 1, max(e.Size-5, 0)
	if how.single() {
		r = pointOf([]byte(simKeys[e.Key]))
	}
	var rows []row
	what := func() string {
		return fmt.Sprintf("%v at %d of %.4q [%q, %q) reverse %t limit %d = %.6q", how, opened, place, r.Start, r.End, r.Reverse, r.Limit, rows)
	}
	s.start(step, what, func(ctx context.Context) (err error) {
		rows, err = v.read(ctx, how, []byte(place.Partition), r)
		return err
	}, func(op *simOp) error { return s.judgeRead(op, snap, place, r, rows, how.single()) })
}

func (s *sim) judgeRead(op *simOp, snap *simSnapshot, place memsource.Place, r span, rows []row, get bool) error {
	table := s.table(place.Table)
	a, err := newAnswer(place, r, rows, op.err == nil)
	if err != nil {
		return err
	}
	// With a feed, not even a scan may go back behind an earlier read.
	a.interval = op.interval
	a.beganAt = op.beganAt
	a.get = get || table.feed != nil
	a.lossy = s.lossy(table)
	if err := s.excuseStale(op, snap); err != nil {
		return err
	}
	if snap != nil {
		return s.judgeSnapshotRead(op, table, snap, a)
	}
	return errors.Join(s.excuse(op), s.checkNewest(a))
}

// lossy reports whether a plain table may have lost rows.
func (s *sim) lossy(table *simTable) bool {
	if table.kind != plainTable {
		return false
	}
	stats, open := s.cache.Stats().Tables[table.name]
	return table.invalidated || s.closing || !open || stats.Evictions > 0
}

func (s *sim) judgeSnapshotRead(op *simOp, table *simTable, snap *simSnapshot, a answer) error {
	if !snap.placed[table.feed] && len(a.states) > 0 {
		table.feed.place(snap)
	}
	if !s.unannounced(a.place, a.interval, snap.opened.began) {
		if snap.points = s.narrow(snap.points, a); len(snap.points) == 0 {
			return errors.New("no one point in time explains this and the snapshot's earlier answers")
		}
		a.began, a.get = snap.opened.began, false
		if err := s.checkNewest(a); err != nil {
			return err
		}
	}
	if errors.Is(op.err, rowcache.ErrSnapshotTooOld) && table.kind != plainTable {
		written, invalidated := s.since(a.place, snap.opened.began)
		unpinned := !table.kind.snapshots() || s.faulted || s.plan.PinCap > 0 || s.sourceSnapshotTimedOut()
		if table.feed != nil {
			unpinned, invalidated = true, invalidated || table.feed.lastSuspended >= snap.opened.began-1
		}
		if invalidated || written && unpinned || s.refreshedSince(a.place, snap.opened.began) {
			return nil
		}
	}
	if errors.Is(op.err, rowcache.ErrClosed) && snap.closed {
		return nil
	}
	return s.excuse(op)
}

// sourceSnapshotTimedOut reports whether one may have been given up, at the cache's own
// timeout or at that of a write that waited for it.
func (s *sim) sourceSnapshotTimedOut() bool {
	return s.stalled >= s.plan.SourceTimeout || slices.ContainsFunc(s.writes, func(w *simWrite) bool {
		return w.underWay && w.op.timedOut() || errors.Is(w.op.err, context.DeadlineExceeded)
	})
}
