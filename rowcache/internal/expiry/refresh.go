package expiry

import (
	"bytes"
	"context"
	"hash/maphash"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/puzpuzpuz/xsync/v3"

	"github.com/shoal/shoal/internal/invariants"
	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/call"
)

const (
	parallelRefreshes = 16
	// A refresh that fails waits for about firstBackoff, and then twice as long each time.
	firstBackoff, lastBackoff = time.Second, time.Minute
	maxBackoffs               = 1 << 16
)

// A Request is a read to repeat.
type Request struct {
	Partition []byte
	Span      keyspan.Span
	Reverse   bool
	Limit     int
}

// A Loader is a caller's own way to one row.
type Loader = func(context.Context) (value []byte, found bool, err error)

// A Reload makes some requests, with a loader in place of the source unless that is nil. It
// reports, for each, whether the cache then holds its answer afresh.
type Reload func(context.Context, []Request, Loader) (fresh []bool)

// A Refresher runs the refreshes of a table. A hit starts one with no lock.
type Refresher struct {
	life     *call.Life
	timeline *mvcc.Timeline
	reload   Reload

	seed     maphash.Seed
	pending  [8192]atomic.Uint64 // the hashes of the requests that wait or run
	running  chan struct{}
	backoffs *xsync.MapOf[uint64, backoff]
}

type backoff struct {
	failed, until mvcc.Deadline
	pause         time.Duration
}

// NewRefresher returns a refresher.
func NewRefresher(life *call.Life, t *mvcc.Timeline, reload Reload) *Refresher {
	return &Refresher{
		life: life, timeline: t, reload: reload, seed: maphash.MakeSeed(),
		running: make(chan struct{}, parallelRefreshes), backoffs: xsync.NewMapOf[uint64, backoff](),
	}
}

// A Batch is requests that are reloaded together. The zero Batch is empty.
type Batch struct {
	Load     Loader // if set, the batch has one request
	requests []Request
	slots    []*atomic.Uint64
}

// Empty reports whether the batch has no request.
func (b *Batch) Empty() bool { return len(b.slots) == 0 }

// Add copies a request into a batch, unless it is pending or backing off, or too many others
// are pending. A later hit then asks again. Rows that fell due after the last failure were
// stored anew, and do not back off.
func (r *Refresher) Add(b *Batch, due mvcc.Deadline, partition []byte, span keyspan.Span, reverse bool, limit int) {
	const odd, probes = 0x9E3779B97F4A7C15, 16
	hash := uint64(limit) << 1
	for _, part := range [...][]byte{partition, span.Start, span.End} {
		hash = hash*odd + maphash.Bytes(r.seed, part)
	}
	if reverse {
		hash = ^hash
	}
	hash |= 1
	if b, ok := r.backoffs.Load(hash); ok && due <= b.failed && !b.until.Passed(r.timeline.Clock()) {
		return
	}
	near := r.pending[hash>>1%uint64(len(r.pending)-probes):][:probes]
	for i := range near {
		if near[i].Load() == hash {
			return
		}
	}
	for i := range near {
		if near[i].CompareAndSwap(0, hash) {
			b.requests = append(b.requests, Request{bytes.Clone(partition), span.Clone(), reverse, limit})
			b.slots = append(b.slots, &near[i])
			return
		}
	}
}

// Start reloads a batch in the background, with the values of ctx, and empties it.
func (r *Refresher) Start(ctx context.Context, b *Batch) {
	if !b.Empty() {
		go r.run(ctx, *b)
		*b = Batch{}
	}
}

func (r *Refresher) run(ctx context.Context, b Batch) {
	select {
	case r.running <- struct{}{}:
		defer func() { <-r.running }()
	case <-r.life.Done():
		return
	}
	ctx, cancel := r.life.Bounded(ctx)
	defer cancel()
	// One jitter for the batch, so that it is retried as one.
	jitter := 0.75 + rand.Float64()/2
	if invariants.Enabled {
		jitter = 1 // a simulation must repeat
	}
	for i, fresh := range r.reload(ctx, b.requests, b.Load) {
		hash := b.slots[i].Load()
		if fresh {
			r.backoffs.Delete(hash)
		} else {
			r.backOff(hash, jitter)
		}
		b.slots[i].Store(0)
	}
}

func (r *Refresher) backOff(hash uint64, jitter float64) {
	if r.backoffs.Size() >= maxBackoffs {
		r.backoffs.Clear()
	}
	now := r.timeline.Clock()
	pause := firstBackoff
	// A failure from long ago is of another outage.
	if last, ok := r.backoffs.Load(hash); ok && now < last.until+mvcc.Deadline(lastBackoff) {
		pause = min(2*last.pause, lastBackoff)
	}
	r.backoffs.Store(hash, backoff{now, now + mvcc.Deadline(float64(pause)*jitter), pause})
}
