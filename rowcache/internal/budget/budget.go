// Package budget decides how much memory the shards have: what the user has set, less what
// the container cannot spare and what write buffers take.
package budget

import (
	"context"
	"fmt"
	"io/fs"
	"math"
	"sync/atomic"
	"time"
	"weak"

	"github.com/shoal/shoal/internal/cgroup"
	"github.com/shoal/shoal/shard"
)

// A Budget is that of one cache. Its lock is held while shards shrink, so it comes before
// the pool's and the role of owner.
type Budget struct {
	pool   *shard.Pool
	shards []*shard.Shard

	memory, withheld atomic.Int64  // the budget in force, and the part of it for write buffers
	lock             chan struct{} // holds a token while either changes, and guards the rest
	wanted, ceiling  int64         // what the user has set, and what the container allows
}

// New returns the budget of a pool that was made with so many bytes.
func New(pool *shard.Pool, shards []*shard.Shard, bytes int64) *Budget {
	b := &Budget{pool: pool, shards: shards, lock: make(chan struct{}, 1), wanted: bytes, ceiling: math.MaxInt64}
	b.memory.Store(bytes)
	return b
}

// Memory returns the budget in force.
func (b *Budget) Memory() int64 { return b.memory.Load() }

// Changing reports whether the shards are being brought to a new budget.
func (b *Budget) Changing() bool { return len(b.lock) > 0 }

// Set changes the budget, and returns once the new one holds.
func (b *Budget) Set(bytes int64) error { return b.change(&b.wanted, bytes) }

func (b *Budget) change(limit *int64, bytes int64) error {
	b.lock <- struct{}{}
	defer func() { <-b.lock }()
	*limit = bytes
	bytes = min(b.wanted, b.ceiling)
	defer b.memory.Store(bytes)
	if err := b.pool.SetMemory(bytes); err != nil {
		return fmt.Errorf("rowcache: %w", err)
	}
	return nil
}

// BufferLimit returns the most bytes that write buffers may take.
func (b *Budget) BufferLimit() int64 { return shard.MaxWithheld(b.Memory()) }

// Withheld returns the bytes that the shards have given up for write buffers.
func (b *Budget) Withheld() int64 { return b.withheld.Load() }

// Withhold takes at least so many bytes from the shards. It goes by steps and never down,
// to spare the shards the churn.
func (b *Budget) Withhold(bytes int64) error {
	b.lock <- struct{}{}
	defer func() { <-b.lock }()
	if bytes <= b.Withheld() {
		return nil
	}
	bytes += b.BufferLimit() / 16
	if err := b.pool.Withhold(bytes); err != nil {
		return fmt.Errorf("rowcache: %w", err)
	}
	b.withheld.Store(bytes)
	return nil
}

const (
	watchInterval = 100 * time.Millisecond
	// The cache leaves this part of the container's limit free, for what the rest
	// of the process may take before the next look.
	marginShare = 8
	// It ignores changes below this part of its budget.
	jitterShare = 64
)

// WatchContainer fits the budget, down to floor, to the process's control group until life
// ends. Its timer does not keep the budget alive.
func (b *Budget) WatchContainer(life context.Context, root fs.FS, floor int64) error {
	group, err := cgroup.Find(root)
	if err != nil {
		return fmt.Errorf("rowcache: watch the container: %w", err)
	}
	if group == nil {
		return nil
	}
	budget := weak.Make(b)
	var look func()
	look = func() {
		if b := budget.Value(); b != nil && life.Err() == nil {
			b.fit(group, floor)
			time.AfterFunc(watchInterval, look)
		}
	}
	look()
	return nil
}

// fit sets the ceiling to what the shards hold now plus what the container can spare,
// which may be negative. After a failure it leaves that to the next look.
func (b *Budget) fit(group *cgroup.Group, floor int64) {
	spare, limited, err := group.Spare(marginShare)
	if err != nil {
		return
	}
	ceiling := int64(math.MaxInt64)
	if limited {
		ceiling = spare
		for _, s := range b.shards {
			s.Do(shard.Func(func(o *shard.Owner) { ceiling += int64(o.Arena().Budget() - o.Arena().Room()) }))
		}
		ceiling = max(ceiling, floor)
	}
	now := b.Memory()
	if change := ceiling - now; change > now/jitterShare || change < -now/jitterShare || spare < 0 {
		_ = b.change(&b.ceiling, ceiling)
	}
}
