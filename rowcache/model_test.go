package rowcache_test

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

var modelSeeds = flag.Int("model.seeds", 24, "how many long random histories to run")

// TestModel runs long histories from one goroutine, with enough rows for deep
// trees and enough bytes for the cache to evict and compact all the time.
func TestModel(t *testing.T) {
	seeds := *modelSeeds
	if testing.Short() {
		seeds = min(seeds, 2)
	}
	for seed := range seeds {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) { newModel(t, seed).run(2500) })
	}
}

type modelTable struct {
	*rowcache.Table
	name      string
	source    *memsource.Source // nil for a plain table
	snapshots bool
}

type modelSnapshot struct {
	*rowcache.Snapshot
	data             memsource.Data
	changed, invalid map[memsource.Place]bool
}

type model struct {
	t          *testing.T
	rand       *rand.Rand
	cache      *rowcache.Cache
	tables     []modelTable
	data       memsource.Data
	snapshots  []*modelSnapshot
	partitions []string
	keys       int
	valueBytes int
	pressure   bool // rows may be evicted, so a plain table may lack them
	writes     int
}

func newModel(t *testing.T, seed int) *model {
	m := &model{t: t, rand: rand.New(rand.NewPCG(uint64(seed), 0)), data: memsource.Data{}}
	m.pressure = seed%4 != 3
	m.keys = []int{6, 40, 1500}[m.rand.IntN(3)]
	m.partitions = []string{"", "p", "q\x00", strings.Repeat("long", 10)}
	o := rowcache.Options{Shards: 1 + m.rand.IntN(2), Policy: policies[seed%len(policies)], Memory: 32 * mib}
	m.valueBytes = 20
	if m.pressure {
		o.Memory = int64(o.Shards) * mib
		m.valueBytes = min(1_000_000/m.keys, 40_000)
	}
	hash := mvcc.NewSeed(m.rand.Uint64)
	if seed%5 == 4 && m.keys < 100 {
		hash = hash.Colliding()
	}
	var err error
	m.cache, err = rowcache.NewSeeded(o, hash)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, m.cache.Close()) })
	full, simple, behind := new(memsource.Source), new(memsource.Source), new(memsource.Source)
	m.tables = []modelTable{
		{Table: openTable(t, m.cache, "plain", nil), name: "plain"},
		{Table: openTable(t, m.cache, "full", memsource.Snapshotting{Source: full}), name: "full", source: full, snapshots: true},
		{Table: openBehind(t, m.cache, "behind", memsource.Snapshotting{Source: behind}), name: "behind", source: behind, snapshots: true},
		{Table: openTable(t, m.cache, "simple", simple), name: "simple", source: simple},
	}
	return m
}

func (m *model) run(steps int) {
	for step := range steps {
		m.step()
		if m.keys < 100 || step%20 == 0 {
			require.NoError(m.t, m.cache.Check(), "step %d", step)
		}
	}
	require.Equal(m.t, m.pressure, m.cache.Stats().Evictions > 0)
	m.closeSnapshots()
	require.NoError(m.t, m.cache.Flush(ctx))
	m.cache.MergeAll()
	stats := m.cache.Stats()
	require.Equal(m.t, stats.Partitions, stats.Versions, "versions were left unmerged")
	require.Zero(m.t, m.tables[1].source.OpenSnapshots.Load())
	require.NoError(m.t, m.cache.CheckIdle())
	evictAll(m.cache)
	requireEmpty(m.t, m.cache)
}

func (m *model) closeSnapshots() {
	for _, s := range m.snapshots {
		require.NoError(m.t, s.Close())
	}
	m.snapshots = nil
}

// key returns keys that are often prefixes or neighbours of each other.
func (m *model) key() []byte {
	if m.rand.IntN(8) == 0 {
		return []byte([]string{"", "", "\x00", "\xff"}[m.rand.IntN(4)])
	}
	n := m.rand.IntN(m.keys)
	return fmt.Appendf(nil, "%04d%s", n/4, []string{"", "\x00", "\x00\x00", "\xff"}[n%4])
}

func (m *model) span() span {
	r := span{Start: m.key(), End: m.key(), Reverse: m.rand.IntN(2) == 0}
	if string(r.Start) > string(r.End) && m.rand.IntN(8) > 0 && len(r.End) > 0 {
		r.Start, r.End = r.End, r.Start
	}
	if m.rand.IntN(2) == 0 {
		r.Limit = 1 + m.rand.IntN(m.keys/4+1)
	}
	return r
}

func (m *model) mutation(table modelTable, partition string) rowcache.Mutation {
	mu := rowcache.Mutation{Op: rowcache.OpPut, Table: table.name, Partition: []byte(partition), Key: m.key()}
	switch n := m.rand.IntN(10 + m.keys/4); {
	case n == 0:
		r := m.span()
		mu.Op, mu.Key, mu.End = rowcache.OpDeleteRange, r.Start, r.End
	case n%5 == 1:
		mu.Op = rowcache.OpDelete
	default:
		m.writes++
		mu.Value = fmt.Appendf(nil, "%d%s", m.writes, strings.Repeat(".", m.rand.IntN(m.valueBytes)))
	}
	return mu
}

func (m *model) commit(mutations ...rowcache.Mutation) {
	m.data.Apply(mutations...)
	for _, s := range m.snapshots {
		for _, mu := range mutations {
			s.changed[memsource.Place{Table: mu.Table, Partition: string(mu.Partition)}] = true
		}
	}
}

func (m *model) step() {
	table, partition := m.tables[m.rand.IntN(len(m.tables))], m.partitions[m.rand.IntN(len(m.partitions))]
	place := memsource.Place{Table: table.name, Partition: partition}
	switch n := m.rand.IntN(100); {
	case n < 25:
		mu := m.mutation(table, partition)
		require.NoError(m.t, write(ctx, table.Table, mu))
		m.commit(mu)
	case n < 35:
		m.batch(table)
	case n < 60:
		m.read(table, place, nil)
	case n < 80 && len(m.snapshots) > 0:
		m.read(table, place, m.snapshots[m.rand.IntN(len(m.snapshots))])
	case n < 84 && len(m.snapshots) < 6:
		s, err := m.cache.Snapshot(ctx)
		require.NoError(m.t, err)
		m.snapshots = append(m.snapshots, &modelSnapshot{s, m.data.Clone(), map[memsource.Place]bool{}, map[memsource.Place]bool{}})
	case n < 88 && len(m.snapshots) > 0:
		i := m.rand.IntN(len(m.snapshots))
		require.NoError(m.t, m.snapshots[i].Close())
		m.snapshots = slices.Delete(m.snapshots, i, i+1)
	case n < 90 && table.source != nil:
		m.invalidate(table, place)
	case n < 94:
		m.cache.Compact(m.rand.IntN(1 << 16))
	case n == 94 && m.pressure:
		require.NoError(m.t, m.cache.SetMemory(int64(len(m.cache.Stats().Shards))*(mib+m.rand.Int64N(mib))))
	case m.pressure:
		m.cache.Evict(m.rand.IntN(m.keys))
	}
}

func (m *model) batch(table modelTable) {
	var b rowcache.Batch
	mutations := make([]rowcache.Mutation, 1+m.rand.IntN(m.keys/3))
	for i := range mutations {
		mutations[i] = m.mutation(table, m.partitions[m.rand.IntN(len(m.partitions))])
		addTo(&b, table.Table, mutations[i])
	}
	require.NoError(m.t, m.cache.Apply(ctx, &b))
	m.commit(mutations...)
}

func (m *model) invalidate(table modelTable, place memsource.Place) {
	mu := m.mutation(table, place.Partition)
	require.NoError(m.t, m.cache.Flush(ctx))
	table.source.Commit(mu)
	m.commit(mu)
	invalid := []string{place.Partition}
	if m.rand.IntN(10) == 0 {
		invalid = m.partitions
		require.NoError(m.t, table.InvalidateAll(ctx))
	} else {
		require.NoError(m.t, table.Invalidate(ctx, mu.Partition, touched(mu)))
	}
	for _, s := range m.snapshots {
		for _, partition := range invalid {
			s.invalid[memsource.Place{Table: table.name, Partition: partition}] = true
		}
	}
}

func (m *model) read(table modelTable, place memsource.Place, s *modelSnapshot) {
	data := m.data
	view := newest(table.Table)
	if s != nil {
		data, view = s.data, asOf(s.Snapshot, table.Table)
	}
	r, how := m.span(), readKind(m.rand.IntN(int(readKinds)))
	if how.single() {
		r = pointOf(m.key())
	}
	got, err := view.read(ctx, how, []byte(place.Partition), r)
	if errors.Is(err, rowcache.ErrSnapshotTooOld) {
		require.True(m.t, s.invalid[place] || s.changed[place] && table.source != nil && !table.snapshots, "%v", err)
		return
	}
	require.NoError(m.t, err)
	want := data.Scan(place, r)
	if table.source == nil && m.pressure {
		r.Limit = 0
		want = slices.DeleteFunc(data.Scan(place, r), func(held row) bool { return !slices.Contains(got, held) })
	}
	require.True(m.t, slices.Equal(want, got), "%v of %q, %+v, snapshot %t:\nwant %.12q\n got %.12q", how, place, r, s != nil, want, got)
}
