package replay

import (
	"errors"
	"fmt"

	"github.com/VictoriaMetrics/fastcache"
	"github.com/coocood/freecache"
)

const (
	// fastcache has 512 buckets of whole chunks, and would round its size up.
	fastcacheChunk = 64 << 10
	fastcacheStep  = 512 * fastcacheChunk
	// freecache would raise a smaller size to this.
	minFreecache = 512 << 10
)

type fastCache struct {
	cache  *fastcache.Cache
	buffer []byte
	big    map[string]bool // the keys that took SetBig, and so need GetBig
}

func openFastcache(r room) (cache, error) {
	if r.Limit < fastcacheStep {
		return nil, fmt.Errorf("%w: at least %s and its index", errTooSmall, formatBytes(fastcacheStep))
	}
	return &fastCache{cache: fastcache.New(int(r.Limit - r.Limit%fastcacheStep)), big: map[string]bool{}}, nil
}

func (c *fastCache) get(key string) (bool, error) {
	if c.big[key] {
		c.buffer = c.cache.GetBig(c.buffer[:0], []byte(key))
		return len(c.buffer) > 0, nil
	}
	return c.cache.Has([]byte(key)), nil
}

func (c *fastCache) set(key string, value []byte, _ int64) error {
	const header = 4
	if header+len(key)+len(value) < fastcacheChunk {
		delete(c.big, key)
		c.cache.Set([]byte(key), value)
		return nil
	}
	// SetBig files a value under its hash, so equal values would share their room.
	c.buffer = append(append(c.buffer[:0], key...), value[min(len(key), len(value)):]...)
	c.big[key] = true
	c.cache.SetBig([]byte(key), c.buffer)
	return nil
}

func (c *fastCache) close() { c.cache.Reset() }

type freeCache struct {
	cache *freecache.Cache
	reads uint32
}

func openFreecache(r room) (cache, error) {
	if r.Limit < minFreecache {
		return nil, fmt.Errorf("%w: at least %s and its index", errTooSmall, formatBytes(minFreecache))
	}
	c := &freeCache{}
	c.cache = freecache.NewCacheCustomTimer(int(r.Limit), c)
	return c, nil
}

// Now is freecache's clock. It judges recency in seconds, and by the wall clock
// a whole replay would be one moment.
func (c *freeCache) Now() uint32 { return c.reads }

func (c *freeCache) get(key string) (bool, error) {
	c.reads++
	err := c.cache.GetFn([]byte(key), func([]byte) error { return nil })
	if errors.Is(err, freecache.ErrNotFound) {
		return false, nil
	}
	return err == nil, err
}

func (c *freeCache) set(key string, value []byte, _ int64) error {
	err := c.cache.Set([]byte(key), value, 0)
	if errors.Is(err, freecache.ErrLargeEntry) || errors.Is(err, freecache.ErrLargeKey) {
		return errTooLarge
	}
	return err
}

func (*freeCache) close() {}
