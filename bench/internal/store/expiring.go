package store

import (
	"context"
	"errors"
	"unsafe"

	"github.com/Yiling-J/theine-go"
	"github.com/coocood/freecache"
	"github.com/dgraph-io/ristretto/v2"
	"github.com/maypok86/otter/v2"

	"github.com/shoal/shoal/bench/internal/account"
	"github.com/shoal/shoal/bench/internal/rows"
	"github.com/shoal/shoal/rowcache"
)

// An expiringStore holds bytes that have a TTL, under keys of 1 to 100 bytes.
type expiringStore struct {
	Config
	get    func(key, dst []byte) (value []byte, found bool, err error) // must not keep key
	put    func(key, value []byte) error                               // may keep both
	settle func()                                                      // waits for background work
	close  func() error
}

func openExpiring(name Name, c Config) (Store, error) {
	s := &expiringStore{Config: c, settle: func() {}}
	switch name {
	case ShoalKV:
		return s, s.useShoal()
	case Otter:
		return s, s.useOtter()
	case Theine:
		return s, s.useTheine()
	case Ristretto:
		return s, s.useRistretto()
	case Freecache:
		s.useFreecache()
		return s, nil
	}
	return nil, errors.ErrUnsupported
}

// budget leaves room to spare in a cache that counts bytes.
func (s *expiringStore) budget() int { return max(s.Rows*(s.ValueSize+400), 64<<20) }

func (s *expiringStore) useShoal() error {
	cache, err := rowcache.New(rowcache.Options{Memory: int64(s.budget())})
	if err != nil {
		return err
	}
	table, err := cache.OpenTable("rows", rowcache.TableOptions{TTL: s.TTL})
	if err != nil {
		return errors.Join(err, cache.Close())
	}
	s.get = func(key, dst []byte) ([]byte, bool, error) { return table.Get(context.Background(), key, nil, dst) }
	s.put = func(key, value []byte) error { return table.Put(context.Background(), key, nil, value) }
	s.close = cache.Close
	return nil
}

// borrow spares a cache with strings for keys the copy of a key that it only looks up.
func borrow(key []byte) string { return unsafe.String(&key[0], len(key)) }

func (s *expiringStore) useOtter() error {
	cache, err := otter.New(&otter.Options[string, []byte]{
		MaximumSize: s.Entries(), InitialCapacity: s.Rows, ExpiryCalculator: otter.ExpiryWriting[string, []byte](s.TTL),
	})
	s.get = func(key, _ []byte) ([]byte, bool, error) {
		value, found := cache.GetIfPresent(borrow(key))
		return value, found, nil
	}
	s.put = func(key, value []byte) error {
		cache.Set(string(key), value)
		return nil
	}
	s.settle, s.close = cache.CleanUp, func() error {
		cache.StopAllGoroutines()
		return nil
	}
	return err
}

func (s *expiringStore) useTheine() error {
	cache, err := theine.NewBuilder[string, []byte](int64(s.Entries())).Build()
	s.get = func(key, _ []byte) ([]byte, bool, error) {
		value, found := cache.Get(borrow(key))
		return value, found, nil
	}
	s.put = func(key, value []byte) error {
		cache.SetWithTTL(string(key), value, 1, s.TTL)
		return nil
	}
	s.settle, s.close = cache.Wait, func() error {
		cache.Close()
		return nil
	}
	return err
}

func (s *expiringStore) useRistretto() error {
	cache, err := ristretto.NewCache(&ristretto.Config[[]byte, []byte]{
		NumCounters: 10 * int64(s.Rows), MaxCost: int64(s.Entries()), BufferItems: 64, IgnoreInternalCost: true,
	})
	s.get = func(key, _ []byte) ([]byte, bool, error) {
		value, found := cache.Get(key)
		return value, found, nil
	}
	s.put = func(key, value []byte) error {
		cache.SetWithTTL(key, value, 1, s.TTL)
		return nil
	}
	s.settle, s.close = cache.Wait, func() error {
		cache.Close()
		return nil
	}
	return err
}

func (s *expiringStore) useFreecache() {
	timer := freecache.NewCachedTimer() // the default reads the clock in every call
	cache := freecache.NewCacheCustomTimer(s.budget(), timer)
	s.get = func(key, _ []byte) (value []byte, _ bool, _ error) {
		// GetFn copies nothing. The bytes outlast the call, since nobody writes.
		err := cache.GetFn(key, func(v []byte) error {
			value = v
			return nil
		})
		if errors.Is(err, freecache.ErrNotFound) {
			return nil, false, nil
		}
		return value, true, err
	}
	s.put = func(key, value []byte) error { return cache.Set(key, value, int(s.TTL.Seconds())) }
	s.close = func() error {
		timer.Stop()
		return nil
	}
}

func (s *expiringStore) load() error {
	return eachBatch(s.Shape, 0, s.Partitions(), func(keys []rows.Key) error {
		defer s.settle()
		_, err := s.Client().Put(keys)
		return err
	})
}

func (s *expiringStore) Close() error { return s.close() }

func (s *expiringStore) Client() Client {
	return &expiringClient{s, (*account.Scratch)(rows.Buffer(len(account.Scratch{}))), rows.Buffer(s.ValueSize)}
}

type expiringClient struct {
	*expiringStore
	scratch *account.Scratch
	value   []byte
}

func (c *expiringClient) Get(keys []rows.Key) (t rows.Tally, _ error) {
	for i := range keys {
		v, found, err := c.get(anyLength.Bytes(c.accountOf(&keys[i]), c.scratch), c.value[:0])
		if err != nil {
			return t, err
		}
		t.Read(found, rows.Valid(&keys[i], v, c.ValueSize))
	}
	return t, nil
}

func (c *expiringClient) Put(keys []rows.Key) (t rows.Tally, _ error) {
	for i := range keys {
		key := anyLength.Bytes(c.accountOf(&keys[i]), new(account.Scratch))
		if err := c.put(key, rows.NewValue(&keys[i], c.ValueSize)); err != nil {
			return t, err
		}
	}
	return t, nil
}
