package sourcetest

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/shoal/shoal/rowcache"
)

var snapshotClauses = []clause{
	{"Snapshot/close", "Close succeeds, and lets go of what the snapshot held", closesSnapshots},
	{"Snapshot/fresh", "a snapshot has every write that had returned", changing(snapshotsSeeWrites)},
	{"Snapshot/stable", "an open snapshot holds up no write, and shows none", changing(keepsView(true))},
	{"Snapshot/fixed", "the point in time is fixed before Snapshot returns, not at the first read", changing(keepsView(false))},
	{"Snapshot/several", "each snapshot has its own point in time, and outlasts the Close of another", changing(keepsSeveralViews)},
	{"Snapshot/atomic", "a snapshot has all of a write or none", changing(snapshotsWholeWrites)},
}

// snapshotReadClauses holds a snapshot to all that is asked of the source's own Read.
func snapshotReadClauses() (clauses []clause) {
	for _, c := range readClauses {
		clauses = append(clauses, clause{"Snapshot/" + c.name, c.rule, func(s *suite) { must(s.view(c.check)) }})
	}
	return clauses
}

func (s *suite) snapshotter() rowcache.Snapshotter {
	snapshotter, ok := s.source.(rowcache.Snapshotter)
	skipIf(!ok, "the source is no Snapshotter")
	return snapshotter
}

func changing(check func(*suite)) func(*suite) {
	return func(s *suite) {
		s.snapshotter()
		skipIf(s.Change == nil, "the source takes no writes, and Options.Change is not set")
		check(s)
	}
}

// A method is a call with no arguments to show.
type method string

func (m method) String() string { return "the call of " + string(m) }

// view calls f with a snapshot, whose model stays as it is now. It returns the error of a source that refuses one.
func (s *suite) view(f func(snap *suite)) error {
	ctx, end := context.WithCancel(s.ctx)
	defer end()
	snapshotter := s.snapshotter()
	var taken rowcache.SourceSnapshot
	err := call(s.ctx, method("Snapshot"), func() (err error) {
		taken, err = snapshotter.Snapshot(ctx)
		return err
	})
	if err != nil {
		return err
	}
	if taken == nil {
		must(errors.New("the call of Snapshot returned neither a snapshot nor an error"))
	}
	snap := *s
	snap.source = taken
	outcome := try(func() { f(&snap) })
	closed := try(func() { must(call(context.WithoutCancel(ctx), method("Close"), taken.Close)) })
	if !isFault(outcome) {
		must(closed)
	}
	must(outcome)
	return nil
}

// expectPast reads a snapshot that is older than a write.
func (s *suite) expectPast() {
	defer explain("in a snapshot from before a write")
	err := try(func() { s.expectAll() })
	skipIf(errors.Is(err, rowcache.ErrSnapshotTooOld), "the snapshot returned ErrSnapshotTooOld after a write, as it may")
	must(err)
}

func closesSnapshots(s *suite) {
	defer explain("among %d snapshots that are closed in turn", repeats)
	reads := s.shortReads()
	for i := range repeats {
		must(s.view(func(snap *suite) {
			if i%2 == 1 {
				snap.expect(reads[i%len(reads)])
			}
		}))
	}
}

func snapshotsSeeWrites(s *suite) {
	for _, w := range []write{s.deletes(), s.puts()} {
		must(s.send(w...))
		must(s.view(func(snap *suite) {
			defer explain("in a new snapshot")
			snap.expectWritten(w...)
		}))
		s.held = s.held.with(w...)
	}
}

// keepsView takes a snapshot, and then inserts, overwrites and deletes rows.
func keepsView(readFirst bool) func(*suite) {
	return func(s *suite) {
		deletes := s.deletes()
		s.apply(deletes[0])
		must(s.view(func(snap *suite) {
			if readFirst {
				snap.expectAll()
			}
			s.apply(append(s.overwrites(), s.puts()[0], deletes[len(deletes)-1])...)
			snap.expectPast()
		}))
	}
}

func keepsSeveralViews(s *suite) {
	must(s.view(func(outer *suite) {
		s.apply(s.deletes()[0])
		err := s.view(func(inner *suite) {
			s.apply(s.deletes()[1:]...)
			inner.expectPast()
		})
		skipIf(err != nil, fmt.Sprint("a second snapshot was refused, as it may be: ", err))
		outer.expectPast()
	}))
}

// snapshotsWholeWrites takes snapshots while another goroutine deletes and restores rows.
func snapshotsWholeWrites(s *suite) {
	s.thin()
	var written atomic.Bool
	together(2, func(worker int) {
		if worker == 0 {
			defer written.Store(true)
			for range repeats / 5 {
				must(s.send(s.deletes()...))
				must(s.send(s.puts()...))
			}
			return
		}
		for more := true; more; more = !written.Load() {
			// A snapshot that is too old shows no partial write, so it passes.
			if err := try(func() { must(s.view(expectAllOrNone)) }); isFault(err) {
				must(err)
			}
		}
	})
}

// expectAllOrNone expects no rows if the first partition is empty, and otherwise all.
func expectAllOrNone(snap *suite) {
	// An error of this read will come again in the next.
	if rows, err := snap.tryRead(read{place: snap.places[0], stopAfter: 1}); err == nil && len(rows) == 0 {
		snap.held = model{}
	}
	snap.expectPast()
}
