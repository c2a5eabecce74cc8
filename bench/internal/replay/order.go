package replay

import (
	"errors"
	"math"

	"github.com/cespare/xxhash/v2"

	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/internal/sealed"
	"github.com/shoal/shoal/lru"
)

// orders holds the policies that run without the cache around them, by the
// names in contenders.
var orders = map[string]lru.Policy{
	"adaptive": lru.Adaptive,
	"sieve":    lru.SIEVE,
	"lru":      lru.LRU,
}

// An order is an eviction order alone: a block for each key, and no values.
type order struct {
	arena  *arena.Arena
	order  *lru.Order
	blocks map[string]arena.Ref
	owners map[arena.Ref]weightedKey
	free   int64
}

type weightedKey struct {
	key    string
	weight int64
}

func openOrder(policy lru.Policy) opener {
	return func(r room) (cache, error) {
		most := int(min(r.Limit, int64(r.Keys)))
		a, err := arena.New(sealed.Token{}, arena.MinBudget+2*most*lru.MinBlock)
		if err != nil {
			return nil, err
		}
		return &order{
			arena:  a,
			order:  lru.New(sealed.Token{}, a, policy),
			blocks: map[string]arena.Ref{},
			owners: map[arena.Ref]weightedKey{},
			free:   r.Limit,
		}, nil
	}
}

func (o *order) get(key string) (bool, error) {
	ref, hit := o.blocks[key]
	if hit {
		o.order.Touch(ref)
	}
	return hit, nil
}

func (o *order) set(key string, _ []byte, weight int64) error {
	for o.free < weight {
		o.evict()
	}
	ref := o.arena.TryAlloc(arena.Row, lru.MinBlock)
	if ref == 0 {
		return errors.New("the order's arena is full")
	}
	o.order.Push(ref, o.order.Admit(xxhash.Sum64String(key), false), false)
	if o.order.Grow() != 0 {
		return errors.New("the order's arena has no room for the policy")
	}
	o.blocks[key] = ref
	o.owners[ref] = weightedKey{key, weight}
	o.free -= weight
	return nil
}

func (o *order) evict() {
	ref := o.order.Victim(math.MaxInt)
	owner := o.owners[ref]
	o.order.AddGhost(ref, xxhash.Sum64String(owner.key))
	o.order.Remove(ref)
	o.arena.Free(ref)
	delete(o.blocks, owner.key)
	delete(o.owners, ref)
	o.free += owner.weight
}

func (o *order) close() { o.arena.Close() }
