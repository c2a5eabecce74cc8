package sourcetest_test

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/shoal/shoal/rowcache"
)

// snapshotting replaces Snapshot.
func snapshotting(take func(*fake) rowcache.SourceSnapshot) func(*fake) {
	return func(f *fake) {
		f.snapshot = func(context.Context) (rowcache.SourceSnapshot, error) { return take(f), nil }
	}
}

// frozen returns a sound snapshot, which need not be closed.
func (f *fake) frozen() rowcache.Source {
	snap, err := f.store.Snapshot(context.Background())
	if err != nil {
		panic(err)
	}
	return snap
}

// inSnapshots gives a fault of Read to the snapshots alone. It does for the clauses
// that come before any write.
func inSnapshots(read fault) fault {
	return fault{"Snapshot/" + read.clause, read.name, snapshotting(func(*fake) rowcache.SourceSnapshot {
		inner := newFake().seed(sample())
		read.inject(inner)
		return viewOf(inner)
	})}
}

func lazy(f *fake) rowcache.SourceSnapshot {
	frozen := sync.OnceValue(f.frozen)
	return viewOf(readFunc(func(ctx context.Context, q request) rows { return q.to(ctx, frozen()) }))
}

var snapshotFaults = []fault{
	{"Snapshot/Read/rows", "returns nil", snapshotting(func(*fake) rowcache.SourceSnapshot { return nil })},
	{"Snapshot/close", "never gives its connection back", func(f *fake) {
		f.snapshot = func(context.Context) (rowcache.SourceSnapshot, error) {
			if f.store.OpenSnapshots.Load() == 100 {
				return nil, errors.New("too many connections")
			}
			return viewOf(f.frozen()), nil
		}
	}},
	{"Snapshot/close", "fails if nothing was read", snapshotting(func(f *fake) rowcache.SourceSnapshot {
		frozen, before := f.frozen(), f.store.Reads.Load()
		return view{frozen, func() error {
			if f.store.Reads.Load() == before {
				return errors.New("no transaction")
			}
			return nil
		}}
	})},
	{"Snapshot/fresh", "reads a replica that lags", func(f *fake) {
		replica := sync.OnceValue(f.frozen)
		snapshotting(func(*fake) rowcache.SourceSnapshot { return viewOf(replica()) })(f)
	}},
	{"Snapshot/stable", "reads the present", snapshotting(func(f *fake) rowcache.SourceSnapshot { return viewOf(f.store) })},
	{"Snapshot/stable", "locks out writers", func(f *fake) {
		f.write = func(ctx context.Context, ms mutations) error {
			if f.store.OpenSnapshots.Load() > 0 {
				<-ctx.Done()
			}
			return f.soundWrite(ctx, ms)
		}
	}},
	{"Snapshot/fixed", "begins at the first read", snapshotting(lazy)},
	{"Snapshot/several", "keeps one view for all", func(f *fake) {
		var latest atomic.Value
		snapshotting(func(*fake) rowcache.SourceSnapshot {
			latest.Store(f.frozen())
			return viewOf(readFunc(func(ctx context.Context, q request) rows { return q.to(ctx, latest.Load().(rowcache.Source)) }))
		})(f)
	}},
	{"Snapshot/atomic", "can fall within a write", func(f *fake) {
		f.write = func(ctx context.Context, ms mutations) error {
			if err := newFake().soundWrite(ctx, ms); err != nil {
				return err
			}
			for m := range slices.Chunk(ms, 1) {
				f.store.Commit(m...)
				time.Sleep(time.Millisecond)
			}
			return nil
		}
		snapshotting(func(*fake) rowcache.SourceSnapshot {
			time.Sleep(time.Millisecond)
			return viewOf(f.frozen())
		})(f)
	}},
}
