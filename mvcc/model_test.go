package mvcc

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/rowbuf"
	"github.com/shoal/shoal/lru"
)

// A model is a random history of one partition, and the rows that each reader must see.
// It reaches longer chains and larger trees than the simulation of package rowcache.
type model struct {
	*fixture
	rand  *rand.Rand
	keys  int
	lossy bool // claims are evicted and forgotten
	views map[Seq]map[string]string
}

func TestRandomHistoriesWithManySnapshots(t *testing.T) {
	seeds := 24
	steps := 1000
	if testing.Short() {
		seeds = 12
		steps = 400
	}
	for name, kind := range kinds {
		for seed := range seeds {
			t.Run(fmt.Sprint(name, "/", seed), func(t *testing.T) {
				m := model{
					fixture: newFixture(t, kind, lru.Policy(seed/4%3)), rand: rand.New(rand.NewPCG(uint64(seed), uint64(kind))),
					keys: []int{12, 400}[seed/2%2], lossy: seed%2 == 1, views: map[Seq]map[string]string{Latest: {}},
				}
				if seed%3 == 0 {
					m.p.Key = make([]byte, 40)
				}
				if kind != Plain {
					m.loadSpan(keyspan.Span{})
				}
				for step := range steps {
					m.step(fmt.Sprint(step))
					m.checkScan()
					if step%20 == 0 {
						require.NoError(t, m.Check())
					}
				}
			})
		}
	}
}

func modelKey(n int) []byte {
	if n == 0 {
		return nil
	}
	return fmt.Appendf(nil, "%03d%s", n/2, "\x00"[:n%2])
}

func (m *model) span() keyspan.Span {
	n := m.rand.IntN(m.keys)
	end := modelKey(n + 1 + m.rand.IntN(1+m.rand.IntN(m.keys/3)))
	if m.rand.IntN(10) == 0 {
		end = nil
	}
	return keyspan.Span{Start: modelKey(n), End: end}
}

func (m *model) anyView() Seq {
	seqs := slices.Sorted(maps.Keys(m.views))
	return seqs[m.rand.IntN(len(seqs))]
}

func (m *model) rowsIn(seq Seq, span keyspan.Span) (keys []string) {
	for key := range m.views[seq] {
		if span.Contains([]byte(key)) {
			keys = append(keys, key)
		}
	}
	slices.Sort(keys)
	return keys
}

func (m *model) loadSpan(span keyspan.Span) {
	var rows rowbuf.Rows
	for _, key := range m.rowsIn(Latest, span) {
		rows.Append([]byte(key), []byte(m.views[Latest][key]))
	}
	m.load(span, &rows)
}

func (m *model) step(value string) {
	rows, first := m.views[Latest], m.rand.IntN(m.keys)
	switch n := m.rand.IntN(100); {
	case n < 35:
		for i := range 1 + m.rand.IntN(1+m.keys/20) {
			m.put(modelKey(first+i), []byte(value))
			rows[string(modelKey(first+i))] = value
		}
	case n < 50:
		for _, i := range m.rand.Perm(1 + m.rand.IntN(12)) {
			m.delete(modelKey(first + i))
			delete(rows, string(modelKey(first+i)))
		}
	case n < 54:
		span := m.span()
		m.deleteRange(span)
		maps.DeleteFunc(rows, func(key, _ string) bool { return span.Contains([]byte(key)) })
	case n < 68:
		m.views[m.snapshot()] = maps.Clone(rows)
	case n < 78:
		if seq := m.anyView(); seq != Latest {
			m.closeSnapshot(seq)
			delete(m.views, seq)
		}
	case n < 86:
		for left := m.rand.IntN(m.keys); left > 0 && m.MergeDue(); left-- {
			m.must(m.Merge())
		}
	case n < 88:
		m.arena.Compact(arena.Need(m.arena.Budget()), 64<<10, m.Store)
	case n < 94 && mirrored(m.p.Table):
		m.loadSpan(m.span())
	case n < 96 && mirrored(m.p.Table) && m.lossy:
		m.forgetSpan(m.span())
	case m.lossy:
		for range m.rand.IntN(m.keys / 4) {
			if m.rand.IntN(2) == 0 {
				m.Evict()
			} else {
				m.EvictForReuse()
				m.arena.Unreserve()
			}
		}
	}
}

func (m *model) checkScan() {
	seq, span, reverse := m.anyView(), m.span(), m.rand.IntN(2) == 0
	if m.rand.IntN(3) == 0 {
		seq = Latest
	}
	var w keyspan.Walk
	var rows rowbuf.Rows
	w.Reset(span, reverse)
	gap := m.scan(&w, seq, 0, &rows)
	var got []string
	for i := range rows.Len() {
		key, value := rows.At(i)
		require.Equal(m.t, m.views[seq][string(key)], string(value), "key %q at %d", key, seq)
		got = append(got, string(key))
	}
	want := m.rowsIn(seq, span)
	if reverse {
		slices.Reverse(want)
	}
	switch {
	case gap:
		require.True(m.t, m.lossy, "%q is unknown at %d", w.Rest, seq)
		want = slices.DeleteFunc(want, func(key string) bool { return w.Rest.Contains([]byte(key)) })
	case m.lossy && !mirrored(m.p.Table):
		want = slices.DeleteFunc(want, func(key string) bool { return !slices.Contains(got, key) })
	}
	require.Equal(m.t, fmt.Sprintf("%q", want), fmt.Sprintf("%q", got), "%q at %d", span, seq)
}
