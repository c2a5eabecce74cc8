package store

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/bench/internal/rows"
)

var small = rows.Shape{Rows: 400, PartitionRows: 200, ValueSize: 100}

func open(t *testing.T, name Name, c Config) Store {
	t.Helper()
	s, err := Open(name, c)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, s.Close()) })
	return s
}

func keysAt(partition, row uint64) []rows.Key {
	keys := make([]rows.Key, 1)
	keys[0].Set(partition, row)
	return keys
}

type read func([]rows.Key) (rows.Tally, error)

// reads returns all the ways in which a store can be read, by rows read per key.
func reads(name Name, c Client) map[int64][]read {
	all := map[int64][]read{1: {c.Get}}
	if m, ok := c.(ManyGetter); ok {
		all[1] = append(all[1], m.GetMany)
	}
	if v, ok := c.(Versioned); ok {
		all[1] = append(all[1], v.SnapshotGet)
		if name != ShoalKV {
			all[rows.ScanRows] = []read{
				v.SnapshotScan,
				func(k []rows.Key) (rows.Tally, error) { return c.(Ordered).Scan(k, rows.Forward) },
				func(k []rows.Key) (rows.Tally, error) { return c.(Ordered).Scan(k, rows.Reverse) },
			}
		}
	}
	return all
}

// expectLongerValues makes a store's new clients disagree with what it holds.
func expectLongerValues(s Store) {
	switch s := s.(type) {
	case *shoalStore:
		s.size++
	case *fastcacheStore:
		s.size++
	case *freecacheStore:
		s.size++
	case *otterStore:
		s.shape.ValueSize++
	case *ristrettoStore:
		s.shape.ValueSize++
	case *theineStore:
		s.shape.ValueSize++
	case *btreeStore:
		s.shape.ValueSize++
	case *pebbleStore:
		s.shape.ValueSize++
	case *boltStore:
		s.shape.ValueSize++
	}
}

func TestEveryReadIsChecked(t *testing.T) {
	for _, name := range Names {
		if openers[name] == nil || !name.IsShoal() && !name.IsPeer() {
			continue
		}
		t.Run(string(name), func(t *testing.T) {
			s := open(t, name, Config{Shape: small})
			expect := func(want rows.Tally, r read, keys []rows.Key) {
				t.Helper()
				got, err := r(keys)
				require.NoError(t, err)
				assert.Equal(t, want, got)
			}
			for _, r := range reads(name, s.Client())[1] {
				expect(rows.Tally{}, r, keysAt(1, 50))
				expect(rows.Tally{Misses: 1}, r, keysAt(2, 50))
			}
			expectLongerValues(s)
			for n, rs := range reads(name, s.Client()) {
				for _, r := range rs {
					expect(rows.Tally{Wrong: n}, r, keysAt(1, 50))
				}
			}
		})
	}
}

func TestAnotherRowsValueIsCaught(t *testing.T) {
	s := open(t, ShoalRows, Config{Shape: small}).(*shoalStore)
	k := &keysAt(1, 50)[0]
	other := &keysAt(1, 51)[0]
	require.NoError(t, s.table.Put(t.Context(), k[:partitioned], k[partitioned:], rows.NewValue(other, small.ValueSize)))

	for _, rs := range reads(ShoalRows, s.Client()) {
		for _, r := range rs {
			got, err := r(keysAt(1, 50))
			require.NoError(t, err)
			assert.Equal(t, rows.Tally{Wrong: 1}, got)
		}
	}
}

func TestPebbleReadsOnlyItsBlockCache(t *testing.T) {
	shape := rows.Shape{Rows: 20_000, PartitionRows: 1000, ValueSize: 100}
	s := open(t, Pebble, Config{Shape: shape}).(*pebbleStore)
	before := s.db.Metrics().BlockCache

	lows := make([]rows.Key, 200)
	rows.Draw(shape, rows.Uniform, rows.ScanRows, len(lows), 1).Fill(lows)
	_, err := s.Client().(Ordered).Scan(lows, rows.Forward)
	require.NoError(t, err)

	after := s.db.Metrics().BlockCache
	assert.Greater(t, after.Hits, before.Hits)
	assert.Equal(t, before.Misses, after.Misses)
}
