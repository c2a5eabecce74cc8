package memo

import (
	"context"
	"errors"
	"hash/maphash"
	"slices"
	"time"

	"github.com/shoal/shoal/internal/nested"
	"github.com/shoal/shoal/rowcache"
)

// A flight finds one slot's answer for one view, on its own goroutine: it validates
// the record if it can, and otherwise computes.
type flight struct {
	memo   *Memo
	slot   *slot
	view   *view
	cancel context.CancelFunc
	done   chan struct{}
	answer answer // once done is closed

	need    need
	waiters int
	// suspect means that a caller gave up on it. It may be stuck, so it takes no new ones.
	suspect bool
	// abandoned means that all callers did. What the query made of its cancellation,
	// even a value, is no answer for anyone else.
	abandoned bool

	leftRevision bool // its view has moved to a later revision

	attempt
	openScans map[*read]struct{}
	returned  bool // the query has returned or was abandoned, so nothing more is recorded

	awaited         []*flight
	idle, idleSince moment // the time that it has spent in waiting for other queries
}

// An attempt is what a validation or a computation has read so far.
type attempt struct {
	record  *record
	called  map[*lease]struct{}
	watched map[readID]struct{}
	tainted bool
	tooOld  error
}

// flightKey leads from a query's context to its flight.
type flightKey struct{}

func (m *Memo) startFlight(ctx context.Context, s *slot, w *view) *flight {
	f := &flight{memo: m, slot: s, view: w, done: make(chan struct{}), attempt: attempt{record: newRecord(s)}}
	ctx = context.WithValue(context.WithoutCancel(ctx), nested.Key{}, true)
	ctx, f.cancel = context.WithCancel(context.WithValue(ctx, flightKey{}, f))
	s.flights = append(s.flights, f)
	w.flights++
	w.running[f] = struct{}{}
	go f.run(ctx, w.revision == nil)
	return f
}

func (f *flight) run(ctx context.Context, first bool) {
	var computed contents
	err := errExited
	defer func() {
		if cause := recover(); cause != nil || errors.Is(err, errExited) {
			err = crashed(f.slot.query, cause)
		}
		f.finish(computed, err)
	}()
	computed, err = f.work(ctx, first)
}

func (f *flight) work(ctx context.Context, first bool) (contents, error) {
	if first {
		if err := f.memo.open(ctx, f.view, nil); err != nil {
			return contents{}, err
		}
	}
	if f.validate(ctx) {
		return contents{}, nil
	}
	return f.compute(ctx)
}

// detach takes the flight off its slot, and cancels it.
func (f *flight) detach() {
	f.slot.flights = slices.DeleteFunc(f.slot.flights, func(o *flight) bool { return o == f })
	if len(f.slot.flights) == 0 {
		f.slot.flights = nil
	}
	delete(f.view.running, f)
	f.cancel()
	f.memo.sweep(f.slot)
}

// abandon cancels a flight whose callers have all left. It frees the record and the
// view at once, since the query may ignore its context and never return.
func (f *flight) abandon() {
	m := f.memo
	f.abandoned, f.returned = true, true
	f.detach()
	m.release(f.record)
	if snapshot := m.leave(f.view); snapshot != nil {
		go func() { _ = snapshot.Close() }() // the caller's time is up
	}
}

func (f *flight) finished() bool {
	select {
	case <-f.done:
		return true
	default:
		return false
	}
}

// validity returns the flight's validity so far. Further reads can only narrow it.
func (f *flight) validity() validity {
	v := f.record.own
	v.narrow(f.record.lease.validity)
	if f.record.volatile {
		v.narrow(f.view.revision.validity())
	}
	return v
}

// depend records the answer of a query that f called.
func (f *flight) depend(s *slot, a answer, timeout time.Duration) {
	f.fail(a.err)
	f.tainted = f.tainted || a.tainted
	if a.lease == nil {
		return
	}
	r := f.record
	r.digest += maphash.Comparable(f.memo.seed, a.stamp)
	if addNew(&f.called, a.lease) {
		r.lease.dependOn(a.lease)
		r.edges = append(r.edges, edge{s, a.stamp, timeout})
		r.bytes += edgeBytes
		s.dependents++
	}
}

// fail notes the error, if any, of a read or a call.
func (f *flight) fail(err error) {
	f.tainted = f.tainted || err != nil
	if errors.Is(err, rowcache.ErrSnapshotTooOld) {
		f.tooOld = err
	}
}

// addNew adds a member to a set, and reports whether it is new.
func addNew[T comparable](set *map[T]struct{}, member T) bool {
	if *set == nil {
		*set = map[T]struct{}{}
	}
	n := len(*set)
	(*set)[member] = struct{}{}
	return len(*set) > n
}
