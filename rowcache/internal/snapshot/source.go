package snapshot

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"runtime"
	"slices"
	"sort"
	"sync"
	"sync/atomic"
	"time"

	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/call"
)

const (
	// maxSharedAge bounds the age at which a source snapshot is given to newer snapshots.
	// Without it, steady readers could keep one open for ever.
	maxSharedAge = time.Second
	// A write that times out gives up a source snapshot that has taken this long. Before
	// then, it is the write that is impatient.
	stuckAfter = time.Second
	// closePatience is how long a caller waits to hear that a source snapshot has closed.
	closePatience = 250 * time.Millisecond
)

// A Source hands out the snapshots of one source, of type S.
//
// All the snapshots that opened since the last write share one. It is taken before the
// next write, or when one of them first needs it. At the limit they share an older one,
// which serves for the keys that were not written in between.
type Source[S io.Closer] struct {
	timeline *mvcc.Timeline
	life     *call.Life
	take     func(context.Context) (S, error)
	limit    int32

	open    atomic.Int32 // source snapshots, with those being taken
	active  atomic.Int32 // assignments, with one being made
	overdue atomic.Int32 // calls of Close that have outlasted closePatience, and not returned

	mu          sync.Mutex // a leaf, but for the timeline's
	assignments []assignment[S]
	unassigned  mvcc.Seq // snapshots from here on have none; Latest once it is closed
}

// An assignment gives the snapshots in [from, to) their source snapshot.
type assignment[S io.Closer] struct {
	from, to mvcc.Seq
	ref      *Ref[S]
}

// A Ref is a counted reference to a source snapshot, or to the reason why there is none.
type Ref[S io.Closer] struct {
	// Seq and Began are when it was asked for. It is exact for the snapshots before Seq.
	Seq   mvcc.Seq
	Began mvcc.Deadline
	Value S

	source  *Source[S]
	uses    atomic.Int32
	cancel  context.CancelFunc
	cleanup runtime.Cleanup
	settle  sync.Once
	ready   chan struct{}
	err     error
}

// NewSource returns a source that keeps up to limit snapshots open.
func NewSource[S io.Closer](t *mvcc.Timeline, life *call.Life, limit int, take func(context.Context) (S, error)) *Source[S] {
	return &Source[S]{timeline: t, life: life, take: take, limit: int32(min(limit, math.MaxInt32))}
}

// Open returns how many source snapshots are open.
func (s *Source[S]) Open() int { return int(s.open.Load()) }

// Prepare precedes a write that the snapshots before a time must not see. It returns once
// their source snapshots stand or have failed, which shows only to a read that needs them.
func (s *Source[S]) Prepare(ctx context.Context, before mvcc.Seq) error {
	var pending []*Ref[S]
	s.mu.Lock()
	s.assign(ctx, before)
	for _, a := range s.assignments {
		if !a.ref.settled() {
			pending = append(pending, a.ref)
		}
	}
	s.mu.Unlock()
	for _, r := range pending {
		if err := s.life.Await(ctx, r.ready); err != nil {
			if errors.Is(err, context.DeadlineExceeded) && time.Duration(s.timeline.Clock()-r.Began) >= stuckAfter {
				r.fail(errors.New("a write timed out waiting for it")) // or each next one would too
			}
			return err
		}
	}
	return nil
}

// assign gives the open snapshots that have no source snapshot one, if any is before a time.
func (s *Source[S]) assign(ctx context.Context, before mvcc.Seq) {
	// In this order, a snapshot that closes meanwhile is either not seen or sees the count.
	s.active.Add(1)
	if !s.timeline.Separates(s.unassigned, before) {
		s.active.Add(-1)
		return
	}
	a := assignment[S]{from: s.unassigned, to: s.timeline.Now()}
	if s.open.Load() >= s.limit {
		a.ref = s.shareable()
	}
	if a.ref == nil {
		a.ref = s.newRef(ctx, a.to)
	}
	a.ref.uses.Add(1)
	s.assignments, s.unassigned = append(s.assignments, a), a.to
}

func (s *Source[S]) shareable() *Ref[S] {
	for _, a := range slices.Backward(s.assignments) {
		if time.Duration(s.timeline.Clock()-a.ref.Began) > maxSharedAge {
			break
		}
		if !a.ref.settled() || a.ref.err == nil {
			return a.ref
		}
	}
	return nil
}

func (s *Source[S]) newRef(ctx context.Context, seq mvcc.Seq) *Ref[S] {
	r := &Ref[S]{Seq: seq, Began: s.timeline.Clock(), source: s, ready: make(chan struct{})}
	// The context lasts as long as the snapshot, for a source that ties it to that.
	ctx, r.cancel = context.WithCancel(s.life.Detach(ctx))
	if s.open.Load() >= s.limit {
		r.fail(fmt.Errorf("%d source snapshots were open, which is the cap", s.limit))
	} else {
		s.open.Add(1)
		go r.take(ctx)
	}
	return r
}

func (r *Ref[S]) take(ctx context.Context) {
	s := r.source
	timer := time.AfterFunc(s.life.Timeout, func() { r.fail(fmt.Errorf("%w after %v", context.DeadlineExceeded, s.life.Timeout)) })
	defer timer.Stop()
	var value S
	err := <-call.Go(func() (err error) {
		value, err = s.take(ctx)
		return err
	})
	if err != nil {
		s.open.Add(-1)
		r.fail(err)
		return
	}
	r.settle.Do(func() {
		// The cleanup is for a cache that is dropped unclosed.
		r.cleanup = runtime.AddCleanup(r, func(v S) { _ = call.Guard(v.Close) }, value)
		r.Value = value
		close(r.ready)
	})
	if r.err != nil { // it was given up meanwhile
		_ = r.close(value) // nobody is left to hear of a failure
	}
}

// fail abandons the source snapshot, unless it is already open.
func (r *Ref[S]) fail(err error) {
	r.settle.Do(func() {
		r.err = err
		r.cancel()
		close(r.ready)
	})
}

func (r *Ref[S]) settled() bool {
	select {
	case <-r.ready:
		return true
	default:
		return false
	}
}

// Acquire returns an open snapshot's source snapshot, which the caller must release. With
// none, it returns why, as missing.
func (s *Source[S]) Acquire(ctx context.Context, seq mvcc.Seq) (r *Ref[S], missing, err error) {
	s.mu.Lock()
	// If it has none, nothing was written since, so one taken now is equivalent.
	s.assign(ctx, seq+1)
	if i := s.search(seq); i < len(s.assignments) && s.assignments[i].from <= seq {
		r = s.assignments[i].ref
		r.uses.Add(1)
	}
	s.mu.Unlock()
	if r == nil {
		return nil, nil, call.ErrClosed
	}
	if err = s.life.Await(ctx, r.ready); err == nil && r.err == nil {
		return r, nil, nil
	}
	_ = r.Release()
	if err != nil {
		return nil, nil, err
	}
	return nil, r.err, nil
}

func (s *Source[S]) search(seq mvcc.Seq) int {
	return sort.Search(len(s.assignments), func(i int) bool { return s.assignments[i].to > seq })
}

// Release ends a use. The last closes the source snapshot.
func (r *Ref[S]) Release() error {
	if r.uses.Add(-1) > 0 {
		return nil
	}
	r.fail(call.ErrClosed)
	if r.err != nil {
		return nil //nolint:nilerr // it never opened, so there is nothing to close
	}
	r.cleanup.Stop()
	s, wait := r.source, closePatience
	if s.overdue.Load() > 0 { // a silent source must not delay each caller in turn
		wait = 0
	}
	closed := call.Go(func() error { return r.close(r.Value) })
	select {
	case err := <-closed:
		return err
	case <-time.After(wait):
	}
	r.cancel()
	if wait > 0 {
		s.overdue.Add(1)
		go func() {
			defer s.overdue.Add(-1)
			<-closed //nolint:errcheck // nobody is left to hear of a failure
		}()
	}
	return nil
}

func (r *Ref[S]) close(value S) error {
	defer r.source.open.Add(-1)
	defer r.cancel()
	if err := call.Guard(value.Close); err != nil {
		return fmt.Errorf("rowcache: close a source snapshot: %w", err)
	}
	return nil
}

// Unassign follows the closing of a snapshot. It releases what only that one needed.
func (s *Source[S]) Unassign(l mvcc.Lease) error {
	if s.active.Load() == 0 {
		return nil
	}
	var unused []*Ref[S]
	s.mu.Lock()
	for i := s.search(l.From); i < len(s.assignments) && s.assignments[i].from <= l.Seq; {
		if a := s.assignments[i]; s.timeline.Separates(a.from, a.to) {
			i++
		} else {
			unused = append(unused, a.ref)
			s.assignments = slices.Delete(s.assignments, i, i+1)
			s.active.Add(-1)
		}
	}
	s.mu.Unlock()
	return call.Each(unused, (*Ref[S]).Release)
}

// Close releases all the source snapshots, and takes no more.
func (s *Source[S]) Close() error {
	var unused []*Ref[S]
	s.mu.Lock()
	for _, a := range s.assignments {
		unused = append(unused, a.ref)
	}
	s.assignments, s.unassigned = nil, mvcc.Latest
	s.mu.Unlock()
	return call.Each(unused, (*Ref[S]).Release)
}
