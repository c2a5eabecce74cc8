package rowcache

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/sealed"
	"github.com/shoal/shoal/lru"
	"github.com/shoal/shoal/rowcache/internal/table"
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
	// A write or batch that fails with [ErrRefused] is given up, logged and counted.
	WriteBehind bool
	// OnRefused is given this table's part of such a batch. The next flush waits for it, so it must not
	// write to the same source through the cache, or call Flush, Drop or Close. It must not change the writes.
	OnRefused func(writes []Mutation, cause error)
	// TTL is how long a row is served after it was written or loaded. With a source, it is also
	// how long a range is known to have no other rows, so no read misses a change to the source
	// that is older than TTL.
	//
	// Zero means five minutes more than RefreshAfter for a SQL table with no [Feed], and for any
	// table with a Backplane, since their other writers may go unreported. Otherwise it means [Forever].
	TTL time.Duration
	// TTLOf gives a row that is loaded or put a TTL of its own. Zero stands for TTL, if that is
	// set and is not Forever. Otherwise zero, less or a panic means that the row has expired.
	// It must not call the cache, or keep its arguments.
	TTLOf func(partition, key, value []byte) time.Duration
	// NotFoundTTL, in place of TTL, is how long a key or a range is known to have no row.
	// If both are zero, it is a minute for a map with a loader, and wherever TTL has a default.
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
	// Queries is set by package querycache, for its table of results. [Cache.Stats] calls it, [Cache.Save]
	// leaves the table out, and the table cannot be opened a second time.
	Queries func() QueryStats

	mapLayout
}

// mapLayout is set by the maps of package typed.
type mapLayout = sealed.Field[table.Layout]

// Forever is the TTL that keeps rows until they are changed or evicted.
const Forever time.Duration = math.MaxInt64

func (o TableOptions) check() error {
	if _, writes := o.Source.(Writer); o.WriteBehind && !writes {
		return errors.New("WriteBehind needs a source that is a Writer")
	}
	return o.timing().Check(o.Source != nil)
}

func (o TableOptions) timing() table.Timing {
	return table.Timing{
		TTL: o.TTL, NotFoundTTL: o.NotFoundTTL, IdleTTL: o.IdleTTL, RefreshAfter: o.RefreshAfter, StaleIfError: o.StaleIfError, Jitter: o.TTLJitter,
	}
}

func (o TableOptions) origin(hasFeed bool) table.Origin {
	_, isLoader := o.Source.(extension.CacheAside)
	_, isDatabase := o.Source.(extension.Provider)
	switch {
	case o.Source == nil:
		return table.NoSource
	case o.Backplane != nil, !hasFeed && isDatabase:
		return table.Shared
	case isLoader:
		return table.Loader
	}
	return table.Reported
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
	if p > LRU {
		return fmt.Sprintf("Policy(%d)", uint8(p))
	}
	return [...]string{Adaptive: "adaptive", SIEVE: "sieve", LRU: "lru"}[p]
}

func (p Policy) order() lru.Policy {
	return [...]lru.Policy{Adaptive: lru.Adaptive, SIEVE: lru.SIEVE, LRU: lru.LRU}[p]
}

const (
	defaultMemory          = 64 << 20
	defaultSourceSnapshots = 32
	defaultSourceTimeout   = 30 * time.Second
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
	o.Memory = cmp.Or(o.Memory, defaultMemory)
	o.SourceSnapshots = cmp.Or(o.SourceSnapshots, defaultSourceSnapshots)
	o.SourceTimeout = cmp.Or(o.SourceTimeout, defaultSourceTimeout)
	return o, nil
}
