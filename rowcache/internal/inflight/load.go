package inflight

import (
	"bytes"
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/nested"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/expiry"
	"github.com/shoal/shoal/rowcache/internal/memtable"
	"github.com/shoal/shoal/rowcache/internal/table"
)

// A loadState is how far a load has got.
type loadState uint8

const (
	reading    loadState = iota
	forgetting           // the keys of pending writes: see [Tracker.ForgetPending]
	storing
	finished
)

const (
	// Past this much of writes, a load lays no more over its rows, and takes no more readers.
	maxOverlayBytes = 2 << 20
	// Past this many spans to skip, it skips all between them too.
	maxSkipped = 1024
)

// A Request is a reader's gap.
type Request struct {
	Table     *table.Info
	Partition []byte
	Span      keyspan.Span
	Reverse   bool
	Limit     int
	Keep      bool // the reader wants the rows stored
	Cold      bool // but only as far as that evicts nothing
	Anew      bool // it must start after this request, and outrank the loads under way
	// Announce, if set, is called before rows are stored, and what it returns afterwards.
	Announce func(*memtable.Page) (end func())
	// Backlog is set if the reader takes rows that the table's feed has yet to catch up with.
	Backlog *Backlog
	Probe   mvcc.Probe    // zero, or that of the span's only key
	Loader  expiry.Loader // in place of the source, if it is set
}

// A Load is one read of a source, shared by the readers that missed at one place.
type Load struct {
	// Page is the span to read, and then its rows. Its readers must not change it.
	Page    memtable.Page
	Limit   int
	Err     error
	Began   mvcc.Deadline // if its rows expire
	Backlog *Backlog      // of its request
	Loader  expiry.Loader // of its request
	timing

	announce  func(*memtable.Page) (end func()) // of its request
	announced func()

	tracker *Tracker
	ctx     *loadContext // which the source may keep
	readers atomic.Int32 // it is cancelled when they have all left
	closed  atomic.Bool  // it takes no more readers

	// The rest is the owner's to change.
	state   loadState
	ops     *partition
	asked   keyspan.Span
	origin  uint64        // a hash of where it starts
	done    chan struct{} // made if anyone has to wait
	keep    bool
	anew    bool // of its request
	overlay memtable.Overlay
	skipped []keyspan.Span // the keys that it must not store
	filler  *filler

	// These are for a table whose rows can change their keys.
	moves     []*Moves
	movesSeen int               // how many of those came while it took readers
	movedRows int               // in all of them
	overlaid  map[string][]byte // the keys of the overlay's rows, by identity

	// These are for a table with a feed: see [ErrUnsynced].
	unsynced bool  // its rows have none of the feed's writes laid over them
	answer   *Load // of a successor: the load that was unsynced

	probe mvcc.Probe // if it has read one key
	keys  []byte     // the memory of the partition key and of asked
}

var loads = sync.Pool{New: func() any { return new(Load) }}

// Tracker returns that of the load's shard.
func (l *Load) Tracker() *Tracker { return l.tracker }

// Unshared reports, to a reader that a load has answered, whether it has had no other.
func (l *Load) Unshared() bool { return l.done == nil && l.state == finished }

// Recycle frees an unshared load and its rows.
func (l *Load) Recycle() {
	const mostBytes = 256 << 10
	if rows := l.Page.Rows; rows.Cap()+cap(l.keys) <= mostBytes {
		rows.Reset()
		*l = Load{keys: l.keys}
		l.Page.Rows = rows
		loads.Put(l)
	}
}

func (t *Tracker) newLoad(ctx context.Context, r *Request) *Load {
	l := loads.Get().(*Load)
	l.keys = append(append(append(l.keys[:0], r.Partition...), r.Span.Start...), r.Span.End...)
	start, end := len(r.Partition), len(l.keys)-len(r.Span.End)
	// A source may test for an open bound with nil.
	if start < end {
		l.asked.Start = l.keys[start:end:end]
	}
	if end < len(l.keys) {
		l.asked.End = slices.Clip(l.keys[end:])
	}
	l.Page.Table, l.Page.Partition, l.Page.Span, l.Page.Reverse = r.Table, l.keys[:start:start], l.asked, r.Reverse
	l.Limit = r.Limit
	l.tracker = t
	l.keep = r.Keep
	l.ctx = &loadContext{life: t.group.life, values: ctx}
	if r.Table.Timed() {
		l.startTiming(t.group.snapshots.Clock())
	}
	l.Backlog, l.options.Cold, l.announce = r.Backlog, r.Cold, r.Announce
	l.anew, l.probe, l.Loader = r.Anew, r.Probe, r.Loader
	l.readers.Store(1)
	return l
}

func start(span keyspan.Span, reverse bool) []byte {
	if reverse {
		return span.End
	}
	return span.Start
}

// Join returns a ticket for the load of a gap. The owner calls it in the
// same message that finds the gap, so that no write or other load comes between.
func (t *Tracker) Join(ctx context.Context, r *Request) Ticket {
	p := r.Table.Partition(r.Partition)
	ops := t.open(p, t.hash(p))
	origin := uint64(0)
	if from := start(r.Span, r.Reverse); len(from) > 0 {
		origin = uint64(t.Store.Seed().Partition(from))
	}
	for _, l := range ops.loads {
		switch {
		case r.Anew:
			if l.asked.Overlaps(r.Span) {
				l.closed.Store(true)
			}
		case l.state != reading && l.keep && l.Page.Span.Overlaps(r.Span) && l.fresh():
			return l.ticket(latecomer)
		case l.state != reading || l.origin != origin || l.Page.Reverse != r.Reverse || l.closed.Load() || l.Backlog != r.Backlog:
		case !bytes.Equal(start(l.asked, r.Reverse), start(r.Span, r.Reverse)) || !l.fresh():
		case l.answer != nil:
			if l.unwritten() {
				l.keep = l.keep || r.Keep
				return l.answer.ticket(bystander)
			}
		default:
			l.keep = l.keep || r.Keep
			if ctx.Value(nested.Key{}) != nil {
				return l.ticket(inner)
			}
			l.readers.Add(1)
			if !l.closed.Load() { // or else the others may all have left
				return l.ticket(follower)
			}
			l.leave()
		}
	}
	l := t.newLoad(ctx, r)
	l.ops, l.origin = ops, origin
	t.markBusy(ops, r.Table)
	for _, w := range ops.pending {
		l.skip(w.spans)
	}
	ops.loads = append(ops.loads, l)
	return Ticket{Load: l}
}

func (l *Load) ticket(r role) Ticket {
	if l.done == nil {
		l.done = make(chan struct{})
	}
	k := Ticket{Load: l, role: r, done: l.done, late: !l.unsynced && !l.unwritten()}
	if l.Page.Table.TTLOf != nil {
		k.joined = l.tracker.group.snapshots.Clock()
	}
	return k
}

// leave closes the load to new readers: it may be stuck, and would fail each in turn.
func (l *Load) leave() {
	l.closed.Store(true)
	if l.readers.Add(-1) == 0 {
		l.ctx.cancel()
	}
}

// skip keeps the load from storing the keys of a write.
func (l *Load) skip(spans keyspan.Set) {
	if !spans.Overlaps(l.asked) {
		return
	}
	if l.skipped = append(l.skipped, spans...); len(l.skipped) > maxSkipped {
		if l.skipped = keyspan.Union(l.skipped); len(l.skipped) > maxSkipped/2 {
			l.skipped = append(l.skipped[:0], l.skipped[0].Hull(l.skipped[len(l.skipped)-1]))
		}
	}
	if l.filler != nil {
		l.filler.avoid(spans)
	}
}

// layOver takes in a write that lands, for the readers that join after it.
func (l *Load) layOver(w *write) {
	if l.state != reading || !w.spans.Overlaps(l.asked) {
		return
	}
	for i := 0; i < len(w.mutations) && !l.closed.Load(); i++ {
		// With no source, a delete is an invalidation, and says nothing of what a loader has.
		if m := &w.mutations[i]; w.effect != store || !w.table.Mirrored || l.overlay.Bytes+memtable.Size(m) > maxOverlayBytes {
			l.closed.Store(true)
		} else if m.Ranged() || l.asked.Contains(m.Key) {
			l.overlay.Add(*m)
			l.noteOverlaid(m)
		}
	}
}
