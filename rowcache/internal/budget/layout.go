package budget

import (
	"fmt"
	"math/bits"
	"runtime"

	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/shard"
)

const (
	minShardMemory = 1 << 20
	// By default, a shard of all but a small cache is no smaller than this, so that
	// most of its memory is in huge pages.
	usualShardMemory = 8 << 20
	shardsPerCore    = 4
	smallCacheShards = 4 // and twice as many from 16 MiB
	usualFixedShards = 16
)

// A Layout is how a cache divides its memory. It stays when the budget changes.
type Layout struct {
	Shards int
	// Least is the lowest budget. The shards that a small cache has by default do not raise it.
	Least int64
}

// NewLayout chooses the number of shards if that is zero.
func NewLayout(memory int64, shards int, fixedShares bool) Layout {
	if shards > 0 {
		return Layout{shards, int64(shards) * minShardMemory}
	}
	shards = defaultShards(memory, fixedShares)
	return Layout{shards, min(int64(shards), max(memory/usualShardMemory, 1)) * minShardMemory}
}

func defaultShards(memory int64, fixedShares bool) int {
	shards := memory / usualShardMemory
	if fixedShares || !shard.CanBorrow {
		// A shard's share bounds the largest row, so it must not depend on the number of cores.
		shards = min(shards, max(usualFixedShards, memory/(arena.MaxBudget/4)))
	} else {
		shards = min(shards, int64(shardsPerCore*runtime.GOMAXPROCS(0)))
		shards = max(shards, min(memory/minShardMemory, smallCacheShards*min(max(memory/usualShardMemory, 1), 2)), 2)
	}
	return int(max(shards, (memory-1)/arena.MaxBudget+1, 1))
}

// Check returns why the layout cannot have a budget, if there is a reason.
func (l Layout) Check(memory int64) error {
	// 64 TiB, or 2 GiB: about what a process can address.
	const addressable = 1 << (31 + 15*(bits.UintSize/64))
	switch {
	case memory < l.Least && l.Least < int64(l.Shards)*minShardMemory:
		return fmt.Errorf("rowcache: %d bytes of memory are less than %d MiB", memory, l.Least>>20)
	case memory < l.Least:
		return fmt.Errorf("rowcache: %d bytes of memory are less than 1 MiB for each of %d shards", memory, l.Shards)
	case memory > addressable:
		return fmt.Errorf("rowcache: %d bytes of memory are more than this platform can address", memory)
	case memory/int64(l.Shards) > arena.MaxBudget:
		return fmt.Errorf("rowcache: %d bytes of memory are more than %d GiB for each of %d shards", memory, arena.MaxBudget>>30, l.Shards)
	}
	return nil
}
