package inflight

import (
	"context"
	"slices"
	"time"

	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/mutation"
	"github.com/shoal/shoal/rowcache/internal/table"
	"github.com/shoal/shoal/shard"
)

// A lockState is a write's place in its partition's queue.
//
//	unlocked → queued → locked → unlocked
//	unlocked → queued → leased → (expired) → locked → unlocked   for an update
//
// An update that another write preempts goes from leased or expired to unlocked.
type lockState uint8

const (
	unlocked lockState = iota
	queued
	locked
	// leased is the lock of an update that has yet to decide on its write. Its user's function
	// may block, or write the key itself, so it holds others up only for a time.
	leased
	expired
)

// enqueue adds a write to the queue, and grants it its lock if nothing is in the way.
func (t *Tracker) enqueue(w *write) {
	w.ops = t.open(w.place, w.hash)
	w.lock = queued
	w.ops.queue = append(w.ops.queue, w)
	t.tryGrant(w)
	if w.lock == queued {
		w.granted = make(chan struct{})
	}
}

// tryGrant lets a queued write go on, unless an earlier one still blocks any of its keys.
func (t *Tracker) tryGrant(w *write) {
	var preempted []*write
	for _, earlier := range slices.Backward(w.ops.queue[:slices.Index(w.ops.queue, w)]) {
		switch {
		case !earlier.spans.Meets(w.spans):
		case earlier.lock == expired:
			preempted = append(preempted, earlier)
		default:
			w.behind = earlier
			return
		}
	}
	w.lock, w.behind = locked, nil
	if w.plan.update {
		w.lock = leased
	}
	for _, update := range preempted {
		t.unlock(update)
	}
	if w.granted != nil {
		close(w.granted)
	}
	t.endLeaseIfHurried(w)
}

// endLeaseIfHurried ends the lease of an update if a write of its key has no time to wait.
func (t *Tracker) endLeaseIfHurried(w *write) {
	if w.lock == leased && slices.ContainsFunc(w.ops.queue, func(other *write) bool { return other.hurried && other.spans.Meets(w.spans) }) {
		w.lock = expired
		t.wake(w)
	}
}

// awaitLock returns once a queued write has its lock. See [call.Hurry].
func (w *write) awaitLock(ctx context.Context) error {
	life := w.plan.group.life
	if hurry := call.Hurry(ctx); hurry != nil {
		select {
		case <-w.granted:
		case <-life.Done():
		case <-hurry:
			w.tracker.Do(shard.Func(func(*shard.Owner) {
				w.hurried = true
				for _, other := range slices.Clone(w.ops.queue) {
					w.tracker.endLeaseIfHurried(other)
				}
			}))
		}
	}
	return life.Await(ctx, w.granted)
}

// wake retries the queued writes that this write was blocking.
func (t *Tracker) wake(w *write) {
	for {
		i := slices.IndexFunc(w.ops.queue, func(other *write) bool { return other.behind == w })
		if i < 0 {
			return
		}
		t.tryGrant(w.ops.queue[i])
	}
}

func (t *Tracker) unlock(w *write) {
	if w.lock != unlocked {
		w.ops.queue = remove(w.ops.queue, w)
		w.lock = unlocked
		w.behind = nil
		t.wake(w)
		t.closeIfIdle(w.ops)
	}
}

type lockMessage write

func (m *lockMessage) Run(*shard.Owner) { m.tracker.enqueue((*write)(m)) }

// Lock waits for the earlier writes to the plan's keys. It takes the partitions in their
// sorted order, so plans cannot deadlock.
func (p *Plan) Lock(ctx context.Context) error {
	for ; p.queued < len(p.writes); p.queued++ {
		w := &p.writes[p.queued]
		if !w.tracker.Do((*lockMessage)(w)) {
			return call.ErrClosed
		}
		if w.granted == nil {
			continue
		}
		if err := w.awaitLock(ctx); err != nil {
			p.queued++
			return err
		}
	}
	return nil
}

// NewUpdate returns the plan of an update of one key. It goes through [Plan.Lock],
// [Plan.Lease] and [Plan.Commit], and is then like any other.
func (g *Group) NewUpdate(t *table.Info, partition, key []byte) *Plan {
	p := &Plan{update: true}
	p.init(g, []mutation.Mutation{{Table: t, Partition: partition, Key: key, Op: mutation.Delete}})
	return p
}

// Lease lets later writes preempt an update after some time, unless it has committed by then.
func (p *Plan) Lease(d time.Duration) {
	w := &p.writes[0]
	p.lease = time.AfterFunc(d, func() {
		w.tracker.Do(shard.Func(func(*shard.Owner) {
			if w.lock == leased {
				w.lock = expired
				w.tracker.wake(w)
			}
		}))
	})
}

// Commit sets the write of an update, or returns [ErrConflict] if another has preempted it. With
// ifPresent, applying it fails in the same way if the row was evicted or has expired.
func (p *Plan) Commit(m mutation.Mutation, ifPresent bool) (err error) {
	w := &p.writes[0]
	w.mutations[0] = m
	p.ifPresent = ifPresent
	err = call.ErrClosed
	w.tracker.Do(shard.Func(func(*shard.Owner) {
		err = ErrConflict
		if w.lock != unlocked {
			w.lock, err = locked, nil
		}
	}))
	return err
}
