package store

import (
	"github.com/VictoriaMetrics/fastcache"

	"github.com/shoal/shoal/bench/internal/rows"
)

const (
	fastcacheHeader  = 4
	fastcacheChunk   = 64 << 10 // an entry of this size needs SetBig and GetBig
	fastcacheBuckets = 512
)

type fastcacheStore struct {
	cache *fastcache.Cache
	size  int
	big   bool
}

func openFastcache(c Config) (Store, error) {
	capacity := c.bytes(fastcacheHeader)
	if !c.full() {
		// A bucket is a ring of whole chunks, and large rows fill them unevenly.
		capacity += fastcacheBuckets * min(32*c.RowSize(), 8*fastcacheChunk)
	}
	if c.Use == Rewritten {
		capacity *= 2 // an overwrite appends, and in time pushes live rows out
	}
	s := &fastcacheStore{fastcache.New(capacity), c.ValueSize, c.RowSize()+fastcacheHeader >= fastcacheChunk}
	if c.Use == Rewritten {
		s.touch(capacity)
	}
	return s, nil
}

// touch takes the page faults that a long-running cache has behind it. Reset
// keeps the chunks for reuse.
func (s *fastcacheStore) touch(capacity int) {
	var k rows.Key
	filler := make([]byte, fastcacheChunk-1024)
	for i := range uint64(capacity / fastcacheChunk * 5 / 4) {
		k.Set(0, i)
		s.cache.Set(k[:], filler)
	}
	s.cache.Reset()
}

func (s *fastcacheStore) Client() Client { return &fastcacheClient{*s, rows.Buffer(s.size)} }

func (s *fastcacheStore) Close() error {
	s.cache.Reset()
	return nil
}

type fastcacheClient struct {
	fastcacheStore
	value []byte
}

func (c *fastcacheClient) Get(keys []rows.Key) (t rows.Tally, _ error) {
	for i := range keys {
		var v []byte
		if c.big {
			v = c.cache.GetBig(c.value[:0], keys[i][:])
		} else {
			v = c.cache.Get(c.value[:0], keys[i][:])
		}
		t.Read(len(v) > 0, rows.Valid(&keys[i], v, c.size))
	}
	return t, nil
}

func (c *fastcacheClient) Put(keys []rows.Key) (t rows.Tally, _ error) {
	for i := range keys {
		rows.Stamp(c.value, &keys[i])
		if c.big {
			c.cache.SetBig(keys[i][:], c.value)
		} else {
			c.cache.Set(keys[i][:], c.value)
		}
	}
	return t, nil
}
