package store

import (
	"errors"

	"github.com/coocood/freecache"

	"github.com/shoal/shoal/bench/internal/rows"
)

type freecacheStore struct {
	cache *freecache.Cache
	timer freecache.StoppableTimer
	size  int
}

func openFreecache(c Config) (Store, error) {
	capacity := c.bytes(freecache.ENTRY_HDR_SIZE)
	if !c.full() {
		// It refuses a row above 1/1024 of its size, and fills its 256 segments unevenly.
		capacity += 2048 * (c.RowSize() + freecache.ENTRY_HDR_SIZE)
	}
	timer := freecache.NewCachedTimer() // the default reads the clock in every call
	return &freecacheStore{freecache.NewCacheCustomTimer(capacity, timer), timer, c.ValueSize}, nil
}

func (s *freecacheStore) Client() Client { return &freecacheClient{*s, rows.Buffer(s.size)} }

func (s *freecacheStore) Close() error {
	s.timer.Stop()
	return nil
}

type freecacheClient struct {
	freecacheStore
	value []byte
}

// Get uses GetFn, which copies nothing.
func (c *freecacheClient) Get(keys []rows.Key) (t rows.Tally, _ error) {
	for i := range keys {
		valid := false
		err := c.cache.GetFn(keys[i][:], func(v []byte) error {
			valid = rows.Valid(&keys[i], v, c.size)
			return nil
		})
		if err != nil && !errors.Is(err, freecache.ErrNotFound) {
			return t, err
		}
		t.Read(err == nil, valid)
	}
	return t, nil
}

func (c *freecacheClient) Put(keys []rows.Key) (t rows.Tally, _ error) {
	for i := range keys {
		rows.Stamp(c.value, &keys[i])
		if err := c.cache.Set(keys[i][:], c.value, 0); err != nil {
			return t, err
		}
	}
	return t, nil
}
