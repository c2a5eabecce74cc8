package inflight

import (
	"bytes"
	"context"
	"slices"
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

// A Load is one read of a source, shared by the readers that missed at one place. It starts as a
// reader's request: [Load.Ask] makes that, the reader sets the fields that it needs, and [Tracker.Join] takes it.
type Load struct {
	// Page is the span to read, and then its rows. Its readers must not change it.
	Page  memtable.Page
	Limit int
	Keep  bool // some reader wants the rows stored
	Cold  bool // but only as far as that evicts nothing
	Anew  bool // it must start after this request, and outrank the loads under way
	// Announce, if set, is called before rows are stored, and what it returns afterwards.
	Announce func(*memtable.Page) (end func())
	// Backlog is set if the reader takes rows that the table's feed has yet to catch up with.
	Backlog *Backlog
	Probe   mvcc.Probe    // zero, or that of the span's only key
	Loader  expiry.Loader // in place of the source, if it is set

	Err   error
	Began mvcc.Deadline // if its rows expire
	timing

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

	keys []byte // the memory of the partition key and of asked
}

// Tracker returns that of the load's shard.
func (l *Load) Tracker() *Tracker { return l.tracker }

// Unshared reports whether a load has had only one reader. That reader calls it once it has its answer.
func (l *Load) Unshared() bool { return l.done == nil && l.state == finished }

// Clear empties a request that no other reader has, and returns the bytes of the buffers that it keeps. l may be nil.
func (l *Load) Clear() (bytes int) {
	if l == nil {
		return 0
	}
	keys, rows := l.keys, l.Page.Rows
	if l.tracker != nil {
		rows.Reset()
		*l = Load{}
		l.keys, l.Page.Rows = keys, rows
	}
	return cap(keys) + rows.Cap()
}

// Ask returns a request with copies of a partition key and a span. It reuses l, which may be nil.
func (l *Load) Ask(t *Tracker, of *table.Info, partition []byte, span keyspan.Span) *Load {
	if l == nil {
		l = new(Load)
	} else if l.tracker != nil {
		l.Clear()
	}
	l.keys = append(append(append(l.keys[:0], partition...), span.Start...), span.End...)
	start, end := len(partition), len(l.keys)-len(span.End)
	// A source may test for an open bound with nil.
	if start < end {
		l.asked.Start = l.keys[start:end:end]
	}
	if end < len(l.keys) {
		l.asked.End = slices.Clip(l.keys[end:])
	}
	l.Page.Table, l.Page.Partition, l.Page.Span = of, l.keys[:start:start], l.asked
	l.tracker = t
	return l
}

// Begin does the work for a new load that needs no owner. A reader that expects to lead may call it before [Tracker.Join].
func (l *Load) Begin(ctx context.Context) {
	l.ctx = &loadContext{life: l.tracker.group.life, values: ctx}
	if l.Page.Table.Timed() {
		l.startTiming(l.tracker.group.snapshots.Clock())
	}
	l.options.Cold = l.Cold
	l.readers.Store(1)
}

func start(span keyspan.Span, reverse bool) []byte {
	if reverse {
		return span.End
	}
	return span.Start
}

// Join returns a ticket for a load that is under way, or else for the request, which it makes a load. The owner calls it
// in the same message that finds the gap, so that no write or other load comes between.
func (t *Tracker) Join(ctx context.Context, r *Load) Ticket {
	p := r.Page.Table.Partition(r.Page.Partition)
	r.ops = t.open(p, t.hash(p))
	from := start(r.asked, r.Page.Reverse)
	if len(from) > 0 {
		r.origin = uint64(t.Store.Seed().Partition(from))
	}
	for _, l := range r.ops.loads {
		switch {
		case r.Anew:
			if l.asked.Overlaps(r.asked) {
				l.closed.Store(true)
			}
		case l.state != reading && l.Keep && l.Page.Span.Overlaps(r.asked) && l.fresh():
			return l.ticket(latecomer)
		case l.state != reading || l.origin != r.origin || l.Page.Reverse != r.Page.Reverse || l.closed.Load() || l.Backlog != r.Backlog:
		case !bytes.Equal(start(l.asked, l.Page.Reverse), from) || !l.fresh():
		case l.answer != nil:
			if l.unwritten() {
				l.Keep = l.Keep || r.Keep
				return l.answer.ticket(bystander)
			}
		default:
			l.Keep = l.Keep || r.Keep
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
	if r.ctx == nil {
		r.Begin(ctx)
	}
	t.markBusy(r.ops, r.Page.Table)
	for _, w := range r.ops.pending {
		r.skip(w.spans)
	}
	r.ops.loads = append(r.ops.loads, r)
	return Ticket{Load: r}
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

// addToOverlay records a write that lands during the load, for the readers that join after it.
func (l *Load) addToOverlay(w *write) {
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
