package lru_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/internal/sealed"
	"github.com/shoal/shoal/lru"
)

// A keySet is a cache of keys alone.
type keySet struct {
	*lru.Order
	arena    *arena.Arena
	capacity int
	blocks   map[int]arena.Ref
	keys     map[arena.Ref]int
	evicted  []int
}

func newKeySet(t *testing.T, p lru.Policy, capacity int) *keySet {
	a, err := arena.New(sealed.Token{}, 1<<20)
	require.NoError(t, err)
	s := &keySet{Order: lru.New(sealed.Token{}, a, p), arena: a, capacity: capacity, blocks: map[int]arena.Ref{}, keys: map[arena.Ref]int{}}
	t.Cleanup(func() {
		require.NoError(t, s.Check(func(arena.Ref) {}))
		for len(s.blocks) > 0 {
			s.evict()
		}
		require.Zero(t, a.Used(arena.Policy))
		a.Close()
	})
	return s
}

func hash(key int) uint64 { return rand.NewPCG(uint64(key), 1).Uint64() }

func (s *keySet) evict() {
	victim := s.Victim(math.MaxInt)
	key := s.keys[victim]
	s.AddGhost(victim, hash(key))
	s.Remove(victim)
	s.arena.Free(victim)
	delete(s.blocks, key)
	s.evicted = append(s.evicted, key)
}

// use returns how many of the keys were hits.
func (s *keySet) use(keys ...int) (hits int) {
	for _, key := range keys {
		if ref, ok := s.blocks[key]; ok {
			s.Touch(ref)
			hits++
			continue
		}
		if len(s.blocks) == s.capacity {
			s.evict()
		}
		ref := s.arena.TryAlloc(arena.Row, lru.MinBlock)
		s.blocks[key], s.keys[ref] = ref, key
		s.Push(ref, s.Admit(hash(key), false), false)
		s.Grow()
	}
	return hits
}

func (s *keySet) hitRatio(requests int, key func(i int) int) float64 {
	hits := 0
	for i := range requests {
		hits += s.use(key(i))
	}
	return float64(hits) / float64(requests)
}

func TestLRUEvictsTheLongestUnused(t *testing.T) {
	s := newKeySet(t, lru.LRU, 3)
	s.use(1, 2, 3, 1, 4, 3, 5, 6)
	require.Equal(t, []int{2, 1, 4}, s.evicted)
}

func TestSIEVEKeepsItsHand(t *testing.T) {
	s := newKeySet(t, lru.SIEVE, 3)
	// The hand passes 1 once, and then goes on from there rather than start again.
	s.use(1, 2, 3, 1, 4, 5, 6, 7)
	require.Equal(t, []int{2, 3, 4, 5}, s.evicted)
}

func TestVictimSkipsABoundedNumber(t *testing.T) {
	s := newKeySet(t, lru.SIEVE, 9)
	s.use(1, 2, 3, 4, 5, 1, 2, 3, 4, 5)
	require.Equal(t, s.blocks[3], s.Victim(2))
}

func TestLRUHitsAreExactIfDrainedWhenFull(t *testing.T) {
	const keys = 200
	s := newKeySet(t, lru.LRU, keys)
	drain := func() { s.Drain(func(ref arena.Ref, _ uint32) arena.Ref { return ref }) }
	for key := range keys {
		s.use(key)
	}
	want := rand.New(rand.NewPCG(1, 1)).Perm(keys)
	for _, key := range want {
		if s.Hit(s.arena.Memory().View(), s.blocks[key], 0) {
			drain()
		}
	}
	drain()
	for range keys {
		s.evict()
	}
	require.Equal(t, want, s.evicted)
}

func TestAdaptiveKeepsMostOfALoop(t *testing.T) {
	loop := func(i int) int { return i % 2000 }
	require.Zero(t, newKeySet(t, lru.LRU, 1000).hitRatio(100_000, loop))
	// No policy can do better than a half.
	require.Greater(t, newKeySet(t, lru.Adaptive, 1000).hitRatio(100_000, loop), 0.45)
}

func TestAdaptiveWidensItsWindowForRecency(t *testing.T) {
	// Each key is used twice, 300 keys apart: frequency says nothing.
	pairs := func(i int) int { return i/2 - i%2*300 }
	s := newKeySet(t, lru.Adaptive, 1000)
	require.Greater(t, s.hitRatio(200_000, pairs), 0.45)
}

func TestAdaptiveBeatsLRUOnFrequency(t *testing.T) {
	ratio := func(p lru.Policy) float64 {
		zipf := rand.NewZipf(rand.New(rand.NewPCG(1, 1)), 1.01, 10, 100_000)
		return newKeySet(t, p, 1000).hitRatio(200_000, func(int) int { return int(zipf.Uint64()) })
	}
	require.Greater(t, ratio(lru.Adaptive), ratio(lru.LRU)+0.08)
}

func TestAdaptiveLetsGoOfWhatNobodyUses(t *testing.T) {
	s := newKeySet(t, lru.Adaptive, 1000)
	s.hitRatio(15_000, func(i int) int { return i })
	require.NotContains(t, s.blocks, 0)
	require.Contains(t, s.blocks, 14_100)
	// It is still good at a loop afterwards.
	require.Greater(t, s.hitRatio(100_000, func(i int) int { return -1 - i%2000 }), 0.4)
}
