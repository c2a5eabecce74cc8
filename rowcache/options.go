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
	// That limit is lower while the operating system refuses to give a shard memory.
	//
	// An access path by other columns than the primary key takes about 15 bytes of Memory for each
	// row before the shards get theirs, which Stats.Bytes leaves out.
	//
	// A shard maps memory as it grows, so address space and commit charge stay in proportion to the
	// budget. On Linux it asks for MADV_HUGEPAGE on each whole 2 MiB. A shrink or Close returns pages at
	// once. Their addresses are unmapped after a garbage collection, or reused by a new cache. If the unused
	// addresses exceed both 256 MiB and twice those in use, the cache starts a collection itself.
	Memory int64
	// Shards is the number of shards. If it is set, each needs at least 1 MiB of Memory. A shard
	// holds at most 8 GiB (1 GiB on 32-bit platforms), including what it borrows.
	//
	// Zero means four for each core, and at most one for each 8 MiB. But a cache has at least eight from
	// 16 MiB, four from 4 MiB, and two or three below that. With FixedShares, zero means one for each
	// 8 MiB, up to 16, or one for each 2 GiB if that is more.
	Shards int
	// Policy chooses which rows to evict.
	Policy Policy
	// SourceSnapshots caps the snapshots that the cache keeps open on each
	// [Snapshotter]. Zero means 32.
	SourceSnapshots int
	// SourceTimeout bounds each call of a source that the cache starts by itself: a
	// refresh, a flush, or the taking of a source snapshot. It also bounds the wait for a
	// feed after a write. Zero means 30 seconds.
	SourceTimeout time.Duration
	// FixedShares holds each shard to an equal share of Memory, and a row to half of
	// that. By default, a shard borrows what others leave idle, and gives it back when
	// they need it.
	//
	// A shard below its equal share takes from the largest shard before it evicts anything. Any other
	// takes from a shard with unused memory, or, if its own rows are being read again, from one that is
	// nearly idle or much larger. Memory moves in steps of up to 512 KiB, and the write that needs the
	// room waits for the step.
	FixedShares bool
	// WatchContainer lowers the budget while the process's control group (v1 or v2)
	// is near its memory limit, and raises it again up to Memory. Without a control
	// group it does nothing.
	//
	// It keeps an eighth of each limit free, on the group and on its ancestors. The file cache does not
	// count as used. The budget never falls below 1 MiB for each shard, not counting the extra shards of
	// a small cache.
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
	// Reads then show what the source has.
	//
	// Each source has its own flusher and two memtables, each a 32nd of Memory. When both are full,
	// writers wait, and the error of one whose context ends quotes the source's last error. A batch that
	// is larger than a memtable waits for the earlier writes and goes straight to the source, while later
	// writes wait for it. So does every write while snapshots or other sources hold all the memory for memtables.
	//
	// An attempt to flush is cancelled after SourceTimeout. The next waits until it has returned,
	// since it could otherwise commit after later writes.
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
	//
	// The time runs from the start of the load or the write, and for a batch from its Apply. In a
	// write-behind table it runs from the flush, so an unflushed write does not expire. A wall clock that is
	// set forward counts as time that has passed. A TTL of 50 years or more counts as Forever.
	//
	// A sweep frees what has expired and is past StaleIfError. Sweeps are at least 250 ms apart, or 3 µs
	// for each row of the shards that the last one went through. Under an open snapshot, a small marker
	// may stay until that closes.
	//
	// A deadline takes 8 bytes in its row. With a source, a default TTL or any of these options but TTLOf,
	// TTLJitter and StaleIfError makes that 16. RefreshAfter and IdleTTL each add 8.
	TTL time.Duration
	// TTLOf gives a row that is loaded or put a TTL of its own. Zero stands for TTL, if that is
	// set and is not Forever. Otherwise zero, less or a panic means that the row has expired.
	// A panic is logged. TTLOf must not call the cache, or keep its arguments.
	TTLOf func(partition, key, value []byte) time.Duration
	// NotFoundTTL, in place of TTL, is how long a key or a range is known to have no row.
	// If both are zero, it is a minute for a map with a loader, and wherever TTL has a default.
	// With no source, it makes [Table.GetOrLoad] remember that of a static row.
	NotFoundTTL time.Duration
	// TTLJitter shortens each of those three by up to this share, from 0 to below 1, so that
	// keys that were loaded together do not expire together. "Not found" has no jitter if RefreshAfter
	// is shorter than its TTL.
	TTLJitter float64
	// IdleTTL makes a row expire once it has been neither read nor written for so long, or up
	// to a 64th longer. Reads do not extend its TTL.
	// All, TimeLeft and scans under [Bypass] do not count as reads. IdleTTL applies to a cached
	// "not found" only for a key-value entry.
	//
	// Hits still take no lock. Once in each 64th of IdleTTL, the hits on a row leave a note for the shard,
	// which allocates 24 bytes each. Scans take turns within a shard, since they change the deadlines.
	IdleTTL time.Duration
	// RefreshAfter makes a hit on something of that age load it again in the background,
	// so that what is in use stays fresh. It needs a Source, and must be shorter than any TTL.
	// GetCached, All and reads under [Bypass] start no refresh.
	//
	// Equal reads share one refresh, which is cancelled after SourceTimeout. A table has at most 16 at its
	// source, and about 8,000 waiting. Beyond that, a later hit asks again. After a failure, the key or range
	// waits about a second, and then twice as long each time, up to a minute. Each pause varies by a
	// quarter either way.
	RefreshAfter time.Duration
	// StaleIfError lets a read whose load fails or times out return what has expired at most
	// so long ago, and no error. [TrackStale] tells of it. Snapshots and updates never do so.
	// It applies to Get, GetMany, GetOrLoad and scans. After a timeout, the cache loads the rows again
	// in the background, so that a source that is merely slow catches up.
	StaleIfError time.Duration
	// OnEvict is called for each row that is evicted or expires, but for none that is
	// overwritten, deleted or invalidated. It runs a little later, one call at a time, on
	// a goroutine of its own, and may call the cache. No read or write waits for it: what it
	// cannot keep up with is counted in [Stats.LostEvictions].
	//
	// By the time of the call, the key may have a new row. A panic is logged, and the next row is
	// delivered. Drop and Close discard the undelivered rows, and do not wait for a running call.
	//
	// The rows wait in two buffers in the Go heap, in addition to Memory. Each takes a 64th of the
	// budget, from 256 KiB to 16 MiB, and can grow by one large row. A sweep of expired rows waits up
	// to 100 ms at a time for room there, so a listener that keeps up gets all of a mass expiry. After
	// one such wait times out, sweeps stop waiting until the listener has caught up.
	OnEvict func(Eviction)
	// Backplane makes the tables of this name in other caches forget what is written or
	// invalidated here, and the other way round. It needs a Source that has no [Feed]. A table
	// whose KeySchema differs from the writer's forgets all its rows instead.
	Backplane Backplane
	// KeySchema and ValueSchema say, in any words, what the bytes of partitions and keys, and
	// of values, mean. [Cache.Load] skips what was saved with other words, unless these are
	// empty. Even then it skips the values of a typed map, whose layout is private. With a source,
	// only KeySchema is checked. A file of version 1 has no schemas to check.
	// Package typed describes its Go types here.
	KeySchema, ValueSchema string
	// Queries is set by package querycache, for its table of results. [Cache.Stats] calls it, [Cache.Save]
	// leaves the table out, and the table cannot be opened a second time.
	Queries func() QueryStats

	mapLayout //nolint:unused // package typed reaches it by sealed.FieldOf
}

// mapLayout is set by the maps of package typed.
type mapLayout = sealed.Field[table.Layout] //nolint:unused // as its field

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
	//
	// A new row enters a first-in, first-out window, and moves to the main queue if it is read on
	// two passes through the window. An evicted row goes straight there if it comes back after less time
	// than the oldest row there has gone unread. The rows of one load are judged together, so a range
	// stays or goes as a whole. As with SIEVE, a hit only sets a bit.
	//
	// The window holds from 1% to 90% of the rows. When an evicted key is asked for again, the queue that
	// has lost it grows. Once the window is above 80%, one read moves a row to the main queue.
	//
	// So rows that are written once and read later, such as tokens, come to stay until they are read, if
	// the read comes before new writes have filled about 75% of the cache. Such reads miss until the window
	// has adapted, which takes a few times as many writes as the cache holds rows, and more for longer delays.
	// In a table with no source, only point reads have this effect, since a scan cannot tell what it missed.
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
