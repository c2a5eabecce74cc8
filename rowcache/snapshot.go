package rowcache

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/rowbuf"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/read"
)

// A Snapshot reads the whole cache at one point in time. Close it when done; one that is
// not closed is released when the garbage collector finds it unreachable.
//
// Its rows stay evictable. It reads an evicted row again from the source, if the
// row has not changed since or the source is a [Snapshotter], and otherwise
// returns [ErrSnapshotTooOld]. With no source, an evicted row is absent. It never
// returns a row from another time.
// A row that GetOrLoad stores in a table with no source counts as a write.
//
// A write that is on its way to the source when the snapshot opens is wholly in it or wholly out. It may
// be out even though a Get has already shown it. With a Snapshotter, it may be in even though the snapshot
// lacks a write that returned after the opening.
//
// # When a read is too old
//
// docs/guarantees.md has the usual cases. A snapshot is also too old for an access path that was opened
// after it. Two more cases apply to a path by other columns than the primary key. If one of the table's
// primary keys had an Invalidate since, the snapshot is too old for the path's uncached rows, and for the cached rows of
// each partition that had a load since. If a feed has updated or deleted a row that the path had not cached,
// every range that is not cached counts as changed, since the row may have left it.
//
// The cache tracks the changes of about 65,000 partitions, and up to 128 keys or ranges in each, but only some
// thousands of those in all. That takes a few MB of Go heap. Beyond that, it may treat an unchanged key as changed.
//
// All the snapshots that opened since the last write share a source snapshot. At the cap of
// [Options.SourceSnapshots], a new snapshot shares one that is up to a second older, and uses it for the keys
// that were not written in between. If none is that recent, it goes without.
//
// # During a suspension
//
// A snapshot that opens while a [Feed] is suspended reads the feed's tables only from a source snapshot of
// its own time, and is too old if it cannot get one. The cache takes that at the first read of those
// tables, or sooner if it writes to them or the feed resumes. So the snapshot includes what others commit
// until then.
//
// While just one table of a feed is suspended, snapshots are too old for that table, as are those that were
// already open. Once one has asked for it, new snapshots behave as if the whole feed were suspended, until the
// table resumes or is dropped.
//
// While a [Backplane] is suspended, a new snapshot reads its tables only from a source snapshot. If the source
// has no snapshots, it reads through to the source, and is too old for the keys that the cache knows to have
// changed since.
type Snapshot struct {
	cache *Cache
	point read.Snapshot
	guard *leakGuard
}

// forReaders returns nil for nil, which reads the newest rows.
func (s *Snapshot) forReaders() *read.Snapshot {
	if s == nil {
		return nil
	}
	return &s.point
}

// holdings are what an open snapshot keeps from being released.
type holdings struct {
	cache *Cache
	read.Holdings
}

// A leakGuard releases the holdings of a snapshot that is collected. Guards are reused,
// since adding a cleanup takes a lock of the whole process.
type leakGuard struct{ *holdings }

var leakGuards = sync.Pool{New: func() any {
	g := &leakGuard{new(holdings)}
	runtime.AddCleanup(g, func(h *holdings) {
		if h.cache != nil && !h.cache.life.Closed() {
			go func() { _ = h.release() }() // nobody is left to hear of a failure
		}
	}, g.holdings)
	return g
}}

// Snapshot opens a snapshot that sees every write that has returned. It calls no source.
// It waits for a batch or range delete that is being applied in memory. New ones wait behind it,
// while reads and single writes go on.
func (c *Cache) Snapshot(ctx context.Context) (*Snapshot, error) {
	if err := c.life.Ready(ctx); err != nil {
		return nil, err
	}
	s := &Snapshot{cache: c, guard: leakGuards.Get().(*leakGuard)}
	p := &s.point
	var failed holdings
	c.snapshots.Between(func() {
		p.Lease = c.snapshots.Open()
		p.Held = c.buffers.Hold(p.Lease.Seq)
	}, func() { failed = holdings{c, p.Holdings} })
	p.Links = c.links.View(p.Lease.Seq)
	if slices.ContainsFunc(c.backends.Load(), func(b *backend) bool { return b.snapshots != nil }) {
		p.Opened = c.snapshots.Clock()
	}
	*s.guard.holdings = holdings{c, p.Holdings}
	if failed.cache != nil {
		_ = failed.release() // it has read nothing
	}
	// A write that the snapshot sees must not still be hidden from a later Get.
	for i := range c.ops.Trackers {
		c.ops.Trackers[i].Quiesce()
	}
	return s, nil
}

func (h *holdings) release() (err error) {
	c := h.cache
	c.snapshots.Close(h.Lease)
	for i := range h.Held {
		h.Held[i].Release()
	}
	h.Links.Release()
	for i := range c.ops.Trackers {
		c.ops.Trackers[i].SnapshotClosed(h.Lease.From)
	}
	for _, b := range c.backends.Load() {
		if b.snapshots != nil {
			err = cmp.Or(b.snapshots.Unassign(h.Lease), err)
		}
	}
	return err
}

// Close ends the snapshot. Later reads return [ErrClosed]; Close returns nil.
//
// It waits up to 250 ms for each source to close a source snapshot that this one was the last to use,
// unless an earlier closing still hangs.
func (s *Snapshot) Close() error {
	if s.point.Closed.Swap(true) {
		return nil
	}
	*s.guard.holdings = holdings{}
	leakGuards.Put(s.guard)
	s.guard = nil
	return (&holdings{s.cache, s.point.Holdings}).release()
}

// View calls f with a snapshot, and closes that afterwards, even on a panic.
func (c *Cache) View(ctx context.Context, f func(*Snapshot) error) (err error) {
	s, err := c.Snapshot(ctx)
	if err != nil {
		return err
	}
	defer func() { err = cmp.Or(err, s.Close()) }()
	return f(s)
}

// ViewWithRetry is [Cache.View] that calls f again, with a new snapshot, if f's error is
// [ErrSnapshotTooOld]. So f should have no effects that cannot be repeated.
//
// Each such read warms the cache for the next try. After 64 tries, with 1.5 s of
// pauses in all, or when ctx ends, it returns the last error.
func (c *Cache) ViewWithRetry(ctx context.Context, f func(*Snapshot) error) error {
	const tries, freeTries = 64, 8
	for try := 1; ; try++ {
		err := c.View(ctx, f)
		if !errors.Is(err, ErrSnapshotTooOld) || try == tries {
			return err
		}
		if ended := c.life.Sleep(ctx, time.Duration(try-freeTries)*time.Millisecond); ended != nil {
			return errors.Join(ended, err)
		}
	}
}

func (s *Snapshot) check(t *Table) error {
	switch {
	case s.point.Closed.Load() || s.cache.life.Closed():
		return ErrClosed
	case t == nil || t.cache != s.cache:
		return errForeignTable
	}
	return t.usable()
}

// ReadsThrough reports whether the snapshot reads some tables from their source although no observer
// has been told of a suspension. Code that keeps what it derives from rows must not use that with it.
func (s *Snapshot) ReadsThrough() bool { return s.point.Links.Unannounced }

// Get is [Table.Get] at the snapshot's time. It takes no lock if it hits, and the
// shard has had no write since.
func (s *Snapshot) Get(ctx context.Context, t *Table, partition, key, dst []byte) ([]byte, bool, error) {
	if err := cmp.Or(s.check(t), checkKeys(partition, key)); err != nil {
		return dst, false, err
	}
	shard, probe := t.ops.Route(t.info.ID, partition, key)
	if seq := s.point.Lease.Seq; t.buffer == nil && s.point.Links.TrustsAll() && shard.Current(seq) {
		value, outcome, _ := shard.Store.Peek(t.info.Partition(partition), key, probe, nil, dst)
		if outcome&mvcc.Found != 0 && !t.path.Unsettled() && !shard.Store.ChangedSince(seq) && !s.point.Closed.Load() && t.link.TrustedAt(seq) {
			_, err := t.reads.Conclude(shard, partition, key, outcome, false)
			return value, true, err
		}
	}
	return t.reads.Row(ctx, read.Getting, &s.point, partition, key, dst)
}

// Scan is [Table.Scan] at the snapshot's time.
func (s *Snapshot) Scan(ctx context.Context, t *Table, partition []byte, r Range) iter.Seq2[Row, error] {
	return sequence(ctx, newScan, t, s, partition, r)
}

// GetMany is [Table.GetMany] at the snapshot's time.
func (s *Snapshot) GetMany(ctx context.Context, t *Table, lookups []Lookup) error {
	return t.readEach(ctx, read.Getting, &s.point, lookups, s.check(t))
}

// ScanMany returns the rows of one range in each of several partitions. A limit
// applies to each. The caller owns the rows.
func (s *Snapshot) ScanMany(ctx context.Context, t *Table, partitions [][]byte, r Range) ([][]Row, error) {
	err := checkScan(t, s, nil, r.Limit)
	for _, partition := range partitions {
		err = cmp.Or(err, checkKeys(partition, nil))
	}
	if err != nil {
		return nil, err
	}
	results := make([][]Row, len(partitions))
	span := keyspan.Span{Start: r.Start, End: r.End}
	err = t.reads.ScanMany(ctx, &s.point, partitions, span, r.Reverse, r.Limit, func(i int, page rowbuf.Rows) {
		var copies rowbuf.Rows
		copies.CopyFrom(&page, page.Len())
		results[i] = slices.Grow(results[i], page.Len())
		for j := range page.Len() {
			key, value := copies.At(j)
			results[i] = append(results[i], Row{Key: key, Value: value})
		}
	})
	if err != nil {
		return nil, err
	}
	return results, nil
}
