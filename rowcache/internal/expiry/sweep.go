// Package expiry does the background work of deadlines: a [Sweeper] frees what has expired,
// and a [Refresher] loads again what is about to. Readers check deadlines themselves, so
// when either runs makes no difference to an answer.
package expiry

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"
	"weak"

	"github.com/shoal/shoal/internal/invariants"
	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/rowbuf"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/cow"
	"github.com/shoal/shoal/rowcache/internal/observe"
	"github.com/shoal/shoal/shard"
)

const (
	minRest         = 250 * time.Millisecond
	restPerRow      = 3 * time.Microsecond
	stepsPerMessage = 32
)

// A Sweeper goes through whole shards, which spares each row the links of a timer wheel. To
// bound its cost, it rests for a time that grows with the rows that it has been through.
type Sweeper struct {
	// Listeners are those that a sweep must not overrun.
	Listeners cow.List[*observe.Listener]

	timeline *mvcc.Timeline
	shards   []*shard.Shard
	due      atomic.Uint64 // the soonest deadline that it knows of, or zero

	mu        sync.Mutex // a leaf
	timer     *time.Timer
	running   bool
	stopped   bool
	restUntil mvcc.Deadline
}

// NewSweeper returns a sweeper with nothing due. Its timer does not keep it alive.
func NewSweeper(t *mvcc.Timeline, shards []*shard.Shard) *Sweeper {
	return &Sweeper{timeline: t, shards: shards}
}

// Schedule makes sure of a sweep for something that has been stored.
func (s *Sweeper) Schedule(d mvcc.Deadline) {
	if d.Before(mvcc.Deadline(s.due.Load())) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.arm(d)
	}
}

func (s *Sweeper) arm(due mvcc.Deadline) {
	due = due.OrSooner(mvcc.Deadline(s.due.Load()))
	s.due.Store(uint64(due))
	if due == 0 || s.running || s.stopped {
		return
	}
	wait := time.Until(s.timeline.TimeOf(max(due, s.restUntil)))
	if s.timer != nil {
		s.timer.Reset(wait)
		return
	}
	sweeper := weak.Make(s)
	s.timer = time.AfterFunc(wait, func() {
		if s := sweeper.Value(); s != nil {
			s.sweep()
		}
	})
}

// Stop starts no more sweeps.
func (s *Sweeper) Stop() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stopped = true
	if s.timer != nil {
		s.timer.Stop()
	}
}

func (s *Sweeper) sweep() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.running {
		return
	}
	s.running = true
	s.due.Store(0)
	s.mu.Unlock()

	call.Label("expire")
	var due mvcc.Deadline
	var rows int64
	for _, sh := range s.shards {
		p := pass{sweeper: s}
		open := sh.Do(shard.Func(func(o *shard.Owner) {
			if p.buckets.Done = !o.Store().StartExpiry(); !p.buckets.Done {
				rows += o.Store().Total().Rows
			}
			p.due = o.Store().Due()
		}))
		for open && (!p.buckets.Done || p.at < len(p.tables)) {
			for _, l := range s.Listeners.Load() {
				l.CatchUp()
			}
			open = sh.Change(&p)
		}
		due = due.OrSooner(p.due)
	}

	s.mu.Lock()
	s.restUntil = s.timeline.Clock() + mvcc.Deadline(max(minRest, time.Duration(rows)*restPerRow))
	s.running = false
	s.arm(due)
}

// A pass is a sweep on its way through a shard, and its own message.
type pass struct {
	sweeper *Sweeper
	buckets mvcc.Sweep
	keys    rowbuf.Rows // of the partitions that were listed last
	tables  []mvcc.Table
	at      int // among these
	walk    keyspan.Walk
	due     mvcc.Deadline
}

func (p *pass) Run(o *shard.Owner) {
	store := o.Store()
	if p.at == len(p.tables) {
		p.keys.Reset()
		p.tables, p.at = p.tables[:0], 0
		store.ListExpiring(&p.buckets, func(partition mvcc.Partition) {
			p.keys.Append(partition.Key, nil)
			p.tables = append(p.tables, partition.Table)
		})
	}
	for steps := invariants.Limit(stepsPerMessage); steps > 0 && p.at < len(p.tables); steps-- {
		key, _ := p.keys.At(p.at)
		store.Expire(mvcc.Partition{Table: p.tables[p.at], Key: key}, &p.walk)
		if p.walk.Done {
			p.walk.Reset(keyspan.Span{}, false)
			p.at++
		}
		if slices.ContainsFunc(p.sweeper.Listeners.Load(), (*observe.Listener).Busy) {
			break
		}
	}
	p.due = store.Due()
}
