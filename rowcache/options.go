package rowcache

import (
	"cmp"
	"errors"
	"fmt"
	"math/bits"
	"runtime"
	"time"

	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/lru"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/table"
	"github.com/shoal/shoal/shard"
)

// Options configures a [Cache]. The zero value works.
type Options struct {
	// Memory is the budget in bytes for all that the cache holds: rows, indexes,
	// versions, policy state and fragmentation. Zero means 64 MiB, and the least is
	// 1 MiB. A row may take an eighth of it, up to 1 GiB (128 MiB on 32-bit platforms).
	Memory int64
	// Shards is the number of shards. Zero derives it from GOMAXPROCS and Memory. If it
	// is set, each needs from 1 MiB to 8 GiB of Memory (1 GiB on 32-bit platforms).
	Shards int
	// Policy chooses which rows to evict.
	Policy Policy
	// SourceSnapshots caps the snapshots that the cache keeps open on each
	// [Snapshotter]. Zero means 32.
	SourceSnapshots int
	// SourceTimeout bounds each call of a source that the cache starts by itself: a
	// refresh, a flush, or the taking of a source snapshot. Zero means 30 seconds.
	SourceTimeout time.Duration
	// FixedShares holds each shard to an equal share of Memory, and a row to half of
	// that. By default, a shard borrows what others leave idle, and gives it back when
	// they need it.
	FixedShares bool
	// WatchContainer lowers the budget while the process's control group (v1 or v2)
	// is near its memory limit, and raises it again up to Memory. Without a control
	// group it does nothing.
	WatchContainer bool
}

// TableOptions configures a [Table].
type TableOptions struct {
	// Source is what the table mirrors, or nil for a plain cache.
	Source Source
	// WriteBehind makes writes return before the source, which must be a [Writer],
	// has them. Reads and snapshots see them at once. They reach the source in order,
	// and are retried until they do. A crash loses those that have not: see [Cache.Flush].
	WriteBehind bool
	// TTL is how long a row is served after it was written or loaded. Zero means for
	// ever. With a source, it is also how long a range is known to have no other rows,
	// so no read misses a change to the source that is older than TTL.
	TTL time.Duration
	// TTLOf gives a row that is loaded or put a TTL of its own. Zero stands for
	// TTL, and less means that the row has expired. It must not call the cache, or keep its arguments.
	TTLOf func(partition, key, value []byte) time.Duration
	// NotFoundTTL, in place of TTL, is how long a key or a range is known to have no row.
	// With no source, it makes [Table.GetOrLoad] remember that of a static row.
	NotFoundTTL time.Duration
	// TTLJitter shortens each of those three by up to this share, from 0 to below 1, so that
	// keys that were loaded together do not expire together.
	TTLJitter float64
	// IdleTTL makes a row expire once it has been neither read nor written for so long, or up
	// to a 64th longer. Reads do not extend its TTL.
	IdleTTL time.Duration
	// RefreshAfter makes a hit on something of that age load it again in the background,
	// so that what is in use stays fresh. It needs a Source, and must be shorter than any TTL.
	RefreshAfter time.Duration
	// StaleIfError lets a read whose load fails or times out return what has expired at most
	// so long ago, and no error. [TrackStale] tells of it. Snapshots and updates never do so.
	StaleIfError time.Duration
	// OnEvict is called for each row that is evicted or expires, but for none that is
	// overwritten, deleted or invalidated. It runs a little later, one call at a time, on
	// a goroutine of its own, and may call the cache. No read or write waits for it: what it
	// cannot keep up with is counted in [Stats.LostEvictions].
	OnEvict func(Eviction)
	// Backplane makes the tables of this name in other caches forget what is written or
	// invalidated here, and the other way round. It needs a Source that has no [Feed]. A table
	// whose KeySchema differs from the writer's forgets all its rows instead.
	Backplane Backplane
	// KeySchema and ValueSchema say, in any words, what the bytes of partitions and keys, and
	// of values, mean. [Cache.Load] skips what was saved with other words, unless these are
	// empty. Package typed describes its Go types here.
	KeySchema, ValueSchema string
}

func (o TableOptions) check() error {
	switch _, writes := o.Source.(Writer); {
	case o.WriteBehind && !writes:
		return errors.New("WriteBehind needs a source that is a Writer")
	case o.TTL < 0 || o.RefreshAfter < 0:
		return fmt.Errorf("TTL is %v and RefreshAfter %v, and neither may be negative", o.TTL, o.RefreshAfter)
	case o.NotFoundTTL < 0 || o.IdleTTL < 0 || o.StaleIfError < 0:
		return fmt.Errorf("NotFoundTTL is %v, IdleTTL %v and StaleIfError %v, and none may be negative", o.NotFoundTTL, o.IdleTTL, o.StaleIfError)
	case !(0 <= o.TTLJitter && o.TTLJitter < 1):
		return fmt.Errorf("TTLJitter is %v, and must be a share from 0 to below 1", o.TTLJitter)
	case o.RefreshAfter > 0 && o.Source == nil:
		return errors.New("RefreshAfter needs a source")
	case o.TTL > 0 && o.RefreshAfter >= o.TTL:
		return fmt.Errorf("RefreshAfter is %v, and needs a longer TTL than %v, or none", o.RefreshAfter, o.TTL)
	case o.TTL > 0 && float64(o.RefreshAfter) > float64(o.TTL)*(1-o.TTLJitter):
		return fmt.Errorf("RefreshAfter is %v, and a TTLJitter of %v may cut the TTL of %v below that", o.RefreshAfter, o.TTLJitter, o.TTL)
	}
	return nil
}

func (o TableOptions) timing() table.Timing {
	return table.Timing{
		TTL: o.TTL, NotFoundTTL: o.NotFoundTTL, IdleTTL: o.IdleTTL, RefreshAfter: o.RefreshAfter, StaleIfError: o.StaleIfError, Jitter: o.TTLJitter,
	}
}

func (o TableOptions) kind() mvcc.Kind {
	switch {
	case o.Source == nil:
		return mvcc.Plain
	case !o.timing().Dated():
		return mvcc.Mirrored
	}
	return mvcc.Dated
}

// A Policy chooses which rows to evict.
type Policy uint8

const (
	// Adaptive is the default. It keeps the rows that come back soonest, resists
	// scans and loops, and follows a hot set that moves. Once the cache is full, it
	// takes about 7 bytes a row.
	Adaptive Policy = iota
	// SIEVE evicts the first row, going from old to new, that was not read since
	// the last pass.
	SIEVE
	// LRU evicts the row that was read longest ago. Its hits cost more.
	LRU
)

// String returns the policy's name in lower case.
func (p Policy) String() string {
	switch p {
	case Adaptive:
		return "adaptive"
	case SIEVE:
		return "sieve"
	case LRU:
		return "lru"
	}
	return fmt.Sprintf("Policy(%d)", uint8(p))
}

func (p Policy) order() lru.Policy {
	return [...]lru.Policy{Adaptive: lru.Adaptive, SIEVE: lru.SIEVE, LRU: lru.LRU}[p]
}

const (
	defaultMemory          = 64 << 20
	defaultSourceSnapshots = 32
	defaultSourceTimeout   = 30 * time.Second
	minShardMemory         = 1 << 20
	// By default, a shard of all but a small cache is no smaller than this, so that
	// most of its memory is in huge pages.
	usualShardMemory = 8 << 20
	shardsPerCore    = 4
	smallCacheShards = 4 // and twice as many from 16 MiB
	usualFixedShards = 16
)

func (o Options) withDefaults() (Options, error) {
	switch {
	case o.Shards < 0:
		return o, fmt.Errorf("rowcache: Shards is %d, and must not be negative", o.Shards)
	case o.SourceSnapshots < 0:
		return o, fmt.Errorf("rowcache: SourceSnapshots is %d, and must not be negative", o.SourceSnapshots)
	case o.SourceTimeout < 0:
		return o, fmt.Errorf("rowcache: SourceTimeout is %v, and must not be negative", o.SourceTimeout)
	case o.Policy > LRU:
		return o, fmt.Errorf("rowcache: %v is none of Adaptive, SIEVE and LRU", o.Policy)
	}
	if o.Memory == 0 {
		o.Memory = defaultMemory
	}
	if o.SourceSnapshots == 0 {
		o.SourceSnapshots = defaultSourceSnapshots
	}
	o.SourceTimeout = cmp.Or(o.SourceTimeout, defaultSourceTimeout)
	least := int64(max(o.Shards, 1)) * minShardMemory
	if o.Shards == 0 {
		o.Shards = o.defaultShards()
	}
	return o, checkMemory(o.Memory, least, o.Shards)
}

func (o Options) defaultShards() int {
	shards := o.Memory / usualShardMemory
	if o.FixedShares || !shard.CanBorrow {
		// A share bounds the largest row, so the cores must have no say in it.
		shards = min(shards, max(usualFixedShards, o.Memory/(arena.MaxBudget/4)))
	} else {
		shards = min(shards, int64(shardsPerCore*runtime.GOMAXPROCS(0)))
		shards = max(shards, min(o.Memory/minShardMemory, smallCacheShards*min(max(o.Memory/usualShardMemory, 1), 2)), 2)
	}
	return int(max(shards, (o.Memory-1)/arena.MaxBudget+1, 1))
}

// minMemory returns the lowest budget of a cache with these options, as the user gave
// them. The shards that a small cache has by default do not raise it.
func (o Options) minMemory(shards int) int64 {
	if o.Shards == 0 {
		return min(int64(shards), max(cmp.Or(o.Memory, defaultMemory)/usualShardMemory, 1)) * minShardMemory
	}
	return int64(shards) * minShardMemory
}

func checkMemory(memory, least int64, shards int) error {
	// 64 TiB, or 2 GiB: about what a process can address.
	const addressable = 1 << (31 + 15*(bits.UintSize/64))
	switch share := memory / int64(shards); {
	case memory < least && least < int64(shards)*minShardMemory:
		return fmt.Errorf("rowcache: %d bytes of memory are less than %d MiB", memory, least>>20)
	case memory < least:
		return fmt.Errorf("rowcache: %d bytes of memory are less than 1 MiB for each of %d shards", memory, shards)
	case memory > addressable:
		return fmt.Errorf("rowcache: %d bytes of memory are more than this platform can address", memory)
	case share > arena.MaxBudget:
		return fmt.Errorf("rowcache: %d bytes of memory are more than %d GiB for each of %d shards", memory, arena.MaxBudget>>30, shards)
	}
	return nil
}
