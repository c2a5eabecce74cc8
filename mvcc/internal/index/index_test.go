package index

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/internal/sealed"
	"github.com/shoal/shoal/mvcc/internal/record"
)

// A model is an index, and the value that it must give for each key.
type model struct {
	Index
	t             *testing.T
	random        *rand.Rand
	values        map[int]string
	overflowMoves int
}

func newModel(t *testing.T, seed uint64, constantHash bool) *model {
	a, err := arena.New(sealed.Token{}, 1<<20)
	require.NoError(t, err)
	t.Cleanup(a.Close)
	m := &model{t: t, random: rand.New(rand.NewPCG(seed, 0)), values: map[int]string{}}
	if constantHash {
		m.Init(a, RandomSeed().Colliding())
	} else {
		m.Init(a, NewSeed(m.random.Uint64))
	}
	return m
}

func nameOf(key int) *record.Name {
	return &record.Name{Prefix: []byte("p"), Form: 1, Key: binary.BigEndian.AppendUint32(nil, uint32(key))}
}

func (m *model) keyOf(rec arena.Ref) int { return int(binary.BigEndian.Uint32(m.recs.Key(rec))) }

func (m *model) Moved(from, to arena.Ref) {
	if m.arena.PurposeOf(to) == arena.Index {
		m.overflowMoves++
		m.OverflowMoved(from, to)
	} else {
		m.Replace(m.HashOf(to), from, to)
	}
}

func (m *model) add(name *record.Name, value string) {
	require.Zero(m.t, m.arena.RaiseFloor(m.FloorWanted(), m))
	require.Zero(m.t, m.arena.Reserve())
	rec, h := m.arena.Alloc(arena.Row, name.Size(len(value), 0)), m.Hash(name)
	m.recs.Write(rec, name, []byte(value), record.Present)
	if old := m.Find(h, name); old != 0 {
		m.Replace(h, old, rec)
		require.False(m.t, m.Holds(h, old))
		m.arena.Free(old)
	} else {
		m.Insert(h, rec)
	}
	m.arena.Unreserve()
}

func (m *model) put(key int) {
	m.values[key] = strconv.Itoa(m.random.Int())
	m.add(nameOf(key), m.values[key])
}

func (m *model) delete(key int) {
	h := m.Hash(nameOf(key))
	if rec := m.Find(h, nameOf(key)); rec != 0 {
		m.Remove(h, rec)
		m.arena.Free(rec)
	}
	delete(m.values, key)
}

func (m *model) verify(keys int) {
	visited := 0
	require.NoError(m.t, m.Check(func(arena.Ref) { visited++ }))
	require.Len(m.t, m.values, visited)
	for key := range keys {
		want, held := m.values[key]
		got, result := m.read(nameOf(key), []byte("dst"))
		if string(got) != "dst"+want || result.Flags&record.Present != 0 != held || (result.Rec != 0) != held {
			require.Failf(m.t, "wrong read", "key %d: %q and %+v, for %q", key, got, result, want)
		}
	}
}

func TestIndexAgreesWithAMap(t *testing.T) {
	for name, keys := range map[string]int{"random hash": 4000, "constant hash": 200} {
		t.Run(name, func(t *testing.T) {
			m := newModel(t, 1, name == "constant hash")
			for _, putsInTen := range []int{9, 9, 5, 1, 1, 9, 5, 0} {
				for range keys {
					key := m.random.IntN(keys)
					if m.random.IntN(10) < putsInTen {
						m.put(key)
					} else {
						m.delete(key)
					}
				}
				// Raising the floor moves the lowest blocks, whatever they are.
				require.Zero(t, m.arena.RaiseFloor(64<<10, m))
				m.arena.LowerFloor(m.FloorWanted())
				m.verify(keys)
				assert.InDelta(t, (minLoad+maxLoad)/2, float64(len(m.values))/float64(m.currentShape().buckets()), 1.5)
			}
			assert.Positive(t, m.overflowMoves)
			for key := range keys {
				m.delete(key)
			}
			m.verify(keys)
			assert.Zero(t, m.Bytes())
		})
	}
}

func TestEveryPartOfANameCountsWhenHashesCollide(t *testing.T) {
	m := newModel(t, 1, true)
	names := []record.Name{
		{Prefix: []byte("a"), Form: 1, Key: []byte("b")},
		{Prefix: []byte("a"), Form: 1, Key: []byte("b"), Table: 1},
		{Prefix: []byte("a"), Form: 1, Key: []byte("c")},
		{Prefix: []byte("a"), Form: 1, Key: []byte("b\x00")},
		{Prefix: []byte("b"), Form: 1, Key: []byte("b")},
		{Prefix: []byte("ab"), Form: 2},
		{Key: []byte("ab")},
		{Key: []byte("ab"), Form: record.Static},
		{Key: []byte("ab"), Form: record.Partition},
	}
	for i := range names {
		m.add(&names[i], strconv.Itoa(i))
	}
	for i := range names {
		got, _ := m.read(&names[i], nil)
		assert.Equal(t, strconv.Itoa(i), string(got))
	}
}

func TestHashDependsOnEveryByteAndOnTheSeed(t *testing.T) {
	seed := NewSeed(rand.New(rand.NewPCG(1, 2)).Uint64)
	seen := map[Hash]bool{}
	distinct := func(n record.Name) {
		h := seed.Hash(&n)
		require.False(t, seen[h], "%+v", n)
		seen[h] = true
	}
	for length := range 70 {
		distinct(record.Name{Key: make([]byte, length)})
		distinct(record.Name{Key: make([]byte, length), Table: 1})
		for i := range length {
			b := make([]byte, length)
			b[i] = 1
			distinct(record.Name{Key: b})
			distinct(record.Name{Key: b, Form: record.Static})
		}
	}
	one, another := RandomSeed(), RandomSeed()
	assert.NotEqual(t, one.Hash(nameOf(1)), another.Hash(nameOf(1)))
}

func TestAPartitionKeyAlonePicksTheShard(t *testing.T) {
	seed := RandomSeed()
	colliding := seed.Colliding()
	for length := range 70 {
		partition := bytes.Repeat([]byte{byte(length)}, length)
		want := seed.Partition(partition).Shard(256)
		for i, key := range []string{"", "k", "eight by", "a key of more than sixteen bytes"} {
			got, _ := seed.Route(record.Table(i), partition, []byte(key), 256)
			assert.Equal(t, want, got)
			got, probe := colliding.Route(record.Table(i), partition, []byte(key), 256)
			assert.Equal(t, want, got)
			assert.Zero(t, probe)
		}
	}
}

// The keys of a shard share some bits of their hash, which must not crowd its buckets or tags.
func TestCountersSpreadOverShardsBucketsAndTags(t *testing.T) {
	const keys, shards, bins = 1 << 15, 8, 16
	random := rand.New(rand.NewPCG(5, 6))
	for round := range 60 {
		seed := NewSeed(random.Uint64)
		key := make([]byte, []int{4, 8, 16, 40}[round%4])
		at := random.IntN(len(key) - 1)
		var buckets, tags [shards * bins]int
		for i := range keys {
			key[at], key[at+1] = byte(i>>8), byte(i)
			shard, probe := seed.Route(0, key, nil, shards)
			buckets[shard*bins+int(probe.Hash%bins)]++
			tags[shard*bins+int(probe.Hash.tag()/bins)]++
		}
		for _, counts := range [][]int{buckets[:], tags[:]} {
			require.Less(t, slices.Max(counts), keys/len(counts)*3/2, "round %d", round)
		}
	}
}

func TestSweepMissesNothingAcrossResizes(t *testing.T) {
	const lasting = 100
	for seed := range uint64(10) {
		m := newModel(t, seed, false)
		for key := range lasting {
			m.put(key)
		}
		seen := map[int]bool{}
		top := lasting
		var sizes []uint32
		for sweep := (Sweep{}); !sweep.Done; {
			m.Pick(sweep, func(rec arena.Ref) bool {
				seen[m.keyOf(rec)] = true
				return false
			})
			m.Advance(&sweep)
			// Other keys come and go between two steps, enough to double and halve the index.
			goal := lasting + m.random.IntN(500)
			for ; top < goal; top++ {
				m.put(top)
			}
			for ; top > goal; top-- {
				m.delete(top - 1)
			}
			sizes = append(sizes, m.currentShape().buckets())
		}
		require.Greater(t, slices.Max(sizes), 2*slices.Min(sizes))
		for key := range lasting {
			require.True(t, seen[key], "key %d, seed %d", key, seed)
		}
	}
}

func TestSweepOfAStillIndexVisitsEachBucketOnce(t *testing.T) {
	m := newModel(t, 1, false)
	for key := range 250 {
		m.put(key)
		var steps uint32
		var picked []int
		for sweep := (Sweep{}); !sweep.Done; m.Advance(&sweep) {
			steps++
			if rec := m.Pick(sweep, func(rec arena.Ref) bool { return m.keyOf(rec) == key }); rec != 0 {
				picked = append(picked, m.keyOf(rec))
			}
		}
		require.Equal(t, m.currentShape().buckets(), steps)
		require.Equal(t, []int{key}, picked)
	}
}

func TestReadOfAClosedArenaHasNoView(t *testing.T) {
	m := newModel(t, 1, false)
	m.put(1)
	m.arena.Close()
	got, result := m.Read(&Query{Name: *nameOf(1), Hash: m.Hash(nameOf(1))}, nil)
	assert.Empty(t, got)
	assert.Zero(t, result)
}

func (m *model) read(n *record.Name, dst []byte) ([]byte, Query) {
	q := Query{Name: *n, Hash: m.Hash(n), Refresh: 1, Idle: 1} // as a try that read garbage leaves them
	got, _ := m.Read(&q, dst)
	if q.Refresh|q.Idle != 0 {
		panic("a row has the deadlines of an earlier try")
	}
	return got, q
}
