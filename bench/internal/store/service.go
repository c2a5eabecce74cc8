package store

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/shoal/shoal/bench/internal/account"
	"github.com/shoal/shoal/bench/internal/rows"
)

// A Keys names a type of key in a service workload.
type Keys string

// The types of key.
const (
	StringKeys    Keys = "string"    // of 30 to 45 bytes
	AnyLengthKeys Keys = "anylength" // strings of 1 to 100 bytes
	Int64Keys     Keys = "int64"
	UUIDKeys      Keys = "uuid"
	StructKeys    Keys = "struct"
)

var (
	usualLength = account.Strings{Shortest: 30, Longest: 45}
	anyLength   = account.Strings{Shortest: 1, Longest: 100}
)

func openService(name Name, c Config) (Store, error) {
	if c.Profiles {
		return newService(name, c, usualLength, account.Profiles)
	}
	switch c.Keys {
	case StringKeys:
		return newService(name, c, usualLength, account.Accounts)
	case AnyLengthKeys:
		return newService(name, c, anyLength, account.Accounts)
	case Int64Keys:
		return newService(name, c, account.Int64s{}, account.Accounts)
	case UUIDKeys:
		return newService(name, c, account.UUIDs{}, account.Accounts)
	case StructKeys:
		return newService(name, c, account.Structs{}, account.Accounts)
	}
	return nil, fmt.Errorf("no type of key is named %q", c.Keys)
}

// A service is a cache of accounts with a loader.
type service[K comparable, V any] struct {
	Config
	keys   account.KeyType[K]
	values account.ValueType[V]
	cache  loadingCache[K, V]
	// complete means that the cache holds every key, so that a load is a fault.
	complete bool
	loads    [16]counter // by account, so that cores seldom share one
}

type counter struct {
	atomic.Int64
	_ [120]byte
}

func newService[K comparable, V any](name Name, c Config, keys account.KeyType[K], values account.ValueType[V]) (_ Store, err error) {
	s := &service[K, V]{Config: c, keys: keys, values: values}
	s.cache, err = openLoading(name, c, keys, values, s.loadAccount)
	return s, err
}

var errMissed = errors.New("a cache with room for every key has lost one")

func (s *service[K, V]) loadAccount(_ context.Context, k K) (none V, _ error) {
	if s.complete {
		return none, errMissed
	}
	id := s.keys.ID(k)
	if s.full() {
		s.loads[id%account.ID(len(s.loads))].Add(1)
	}
	return s.values.New(id), nil
}

// load reads every key, if there is room for all. Any other cache is filled by its workload.
func (s *service[K, V]) load() error {
	if s.full() {
		return nil
	}
	err := eachBatch(s.Shape, 0, s.Partitions(), func(keys []rows.Key) error {
		_, err := s.Client().Get(keys)
		return err
	})
	s.cache.settle()
	s.complete = true
	return err
}

func (s *service[K, V]) SourceReads() (n int64) {
	for i := range s.loads {
		n += s.loads[i].Load()
	}
	return n
}

func (s *service[K, V]) Close() error { return s.cache.close() }

func (s *service[K, V]) Client() Client {
	return &serviceClient[K, V]{service: s, calls: s.cache.calls(), scratch: (*account.Scratch)(rows.Buffer(len(account.Scratch{})))}
}

type serviceClient[K comparable, V any] struct {
	*service[K, V]
	calls[K, V]
	scratch *account.Scratch
}

func (c Config) accountOf(k *rows.Key) account.ID {
	return account.ID(k.Partition()*uint64(c.PartitionRows) + k.Row())
}

// context returns that of one batch.
func (c *serviceClient[K, V]) context() (context.Context, context.CancelFunc) {
	if c.Cancellable {
		return context.WithCancel(context.Background())
	}
	return context.Background(), func() {}
}

// Get builds each key anew, as a request would bring it. A key that a cache may keep
// is allocated, for all caches alike.
func (c *serviceClient[K, V]) Get(keys []rows.Key) (t rows.Tally, _ error) {
	ctx, cancel := c.context()
	defer cancel()
	var scratch *account.Scratch
	if c.complete {
		scratch = c.scratch
	}
	for i := range keys {
		id := c.accountOf(&keys[i])
		a, err := c.get(ctx, c.keys.Key(id, scratch))
		if err != nil {
			return t, err
		}
		t.Read(true, c.values.Is(a, id))
	}
	return t, nil
}

func (c *serviceClient[K, V]) Put(keys []rows.Key) (t rows.Tally, _ error) {
	ctx, cancel := c.context()
	defer cancel()
	for i := range keys {
		id := c.accountOf(&keys[i])
		if err := c.put(ctx, c.keys.Key(id, nil), c.values.New(id)); err != nil {
			return t, err
		}
	}
	return t, nil
}
