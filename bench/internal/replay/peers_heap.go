package replay

import (
	"math"
	"runtime"
	"strconv"

	"github.com/Yiling-J/theine-go"
	"github.com/dgraph-io/ristretto/v2"
	"github.com/dgraph-io/ristretto/v2/z"
	"github.com/maypok86/otter/v2"
)

// These peers evict in the background. A replay is faster than any service, and
// would let them overfill or drop writes, so each write is waited for.

type otterCache struct {
	cache  *otter.Cache[string, []byte]
	weight uint32 // of the entry being set
}

func openOtter(r room) (cache, error) {
	c := &otterCache{}
	o := &otter.Options[string, []byte]{Executor: func(f func()) { f() }}
	if r.Weighted {
		o.MaximumWeight = uint64(r.Limit)
		o.Weigher = func(string, []byte) uint32 { return c.weight }
	} else {
		o.MaximumSize = int(min(r.Limit, math.MaxInt))
	}
	var err error
	c.cache, err = otter.New(o)
	return c, err
}

func (c *otterCache) get(key string) (bool, error) {
	_, hit := c.cache.GetIfPresent(key)
	return hit, nil
}

func (c *otterCache) set(key string, value []byte, weight int64) error {
	c.weight = uint32(weight)
	c.cache.Set(key, value)
	return nil
}

func (c *otterCache) close() { c.cache.StopAllGoroutines() }

type theineCache struct{ cache *theine.Cache[string, []byte] }

func openTheine(r room) (cache, error) {
	c, err := theine.NewBuilder[string, []byte](r.Limit).Build()
	return theineCache{c}, err
}

func (c theineCache) get(key string) (bool, error) {
	_, hit := c.cache.Get(key)
	return hit, nil
}

func (c theineCache) set(key string, value []byte, weight int64) error {
	c.cache.Set(key, value, weight)
	c.cache.Wait()
	return nil
}

func (c theineCache) close() { c.cache.Close() }

const ristrettoBatch = 64

type ristrettoCache struct {
	cache *ristretto.Cache[string, []byte]
	reads int
}

func openRistretto(r room) (cache, error) {
	c, err := ristretto.NewCache(&ristretto.Config[string, []byte]{
		MaxCost:            r.Limit,
		IgnoreInternalCost: true, // overhead is either left out or in the weight
		KeyToHash:          ristrettoHash,
		// What its manual advises.
		NumCounters: 10 * max(min(r.Entries, int64(r.Keys)), 1),
		BufferItems: ristrettoBatch,
	})
	return &ristrettoCache{cache: c}, err
}

// ristrettoHash treats a decimal key as the integer that a service would pass.
// ristretto does not hash integers, and that changes what it admits.
func ristrettoHash(key string) (hash, conflict uint64) {
	if n, err := strconv.ParseUint(key, 10, 64); err == nil && (key[0] != '0' || key == "0") {
		return z.KeyToHash(n)
	}
	return z.KeyToHash(key)
}

func (c *ristrettoCache) get(key string) (bool, error) {
	_, hit := c.cache.Get(key)
	// Batches of reads go to a goroutine that Wait does not wait for, and are
	// dropped if it gets no turn.
	c.reads++
	if c.reads%ristrettoBatch == 0 {
		runtime.Gosched()
	}
	return hit, nil
}

func (c *ristrettoCache) set(key string, value []byte, weight int64) error {
	c.cache.Set(key, value, weight)
	c.cache.Wait()
	return nil
}

func (c *ristrettoCache) close() { c.cache.Close() }
