//go:build !race

package typed_test

import (
	"context"
	"database/sql"
	"math"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/source/sqlsource"
	"github.com/shoal/shoal/test/typedtest"
)

// allocations counts those of a call. AllocsPerRun has those of the whole process, such as the hundreds that
// the cleanups of earlier tests' caches make after a collection. So this takes the least of several tries.
func allocations(call func()) float64 {
	least := math.Inf(1)
	for range 5 {
		least = min(least, testing.AllocsPerRun(100, call))
	}
	return least
}

func TestHitsDoNotAllocate(t *testing.T) {
	type fixed struct {
		N    int64
		When time.Time
		ID   uuid
	}
	type order struct {
		When time.Time `key:"desc"`
		ID   userID
	}
	cache := typedtest.NewCache(t)
	structs := typedtest.Open[name, order, fixed](t, cache, "structs")
	blobs := typedtest.NewMap(t, typed.MapOptions[userID, []byte]{})
	k := order{noon, 1}
	value := fixed{1, noon, uuid{1}}
	require.NoError(t, structs.Put(ctx, "p", k, value))
	require.NoError(t, blobs.Put(ctx, 1, make([]byte, 1000)))
	snapshot, err := cache.Snapshot(ctx)
	require.NoError(t, err)

	var reused []byte
	lookups := []typed.Lookup[userID, none, []byte]{{Partition: 1}, {Partition: 1}}
	for call, hit := range map[string]func() bool{
		"Get":          func() bool { return typedtest.Got(structs.Get(ctx, "p", k)) == typedtest.Present(value) },
		"GetCached":    func() bool { return typedtest.Got(structs.GetCached("p", k)) == typedtest.Present(value) },
		"snapshot Get": func() bool { return typedtest.Got(structs.At(snapshot).Get(ctx, "p", k)) == typedtest.Present(value) },
		"GetMany":      func() bool { return blobs.Table().GetMany(ctx, lookups) == nil && lookups[1].Found },
		"GetInto": func() bool {
			found, _ := blobs.GetInto(ctx, 1, &reused)
			return found
		},
		"Scan": func() (found bool) {
			for row, err := range structs.Scan(ctx, "p", typed.Range[order]{End: typed.Including(k)}) {
				found = err == nil && row.Value == value
			}
			return found
		},
	} {
		assert.True(t, hit(), call)
		assert.Zero(t, allocations(func() { hit() }), call)
	}
}

func TestAHitAllocatesItsStringsTogether(t *testing.T) {
	type profile struct {
		Name  string
		Photo []byte
		Nick  sql.NullString
		Bio   string `key:"desc"`
	}
	m := typedtest.NewMap(t, typed.MapOptions[string, profile]{})
	for n, allocs := range map[int]float64{1: 0, 100: 1, 10_000: 1} { // short rows share one
		text := strings.Repeat("a", n)
		require.NoError(t, m.Put(ctx, "k", profile{text, make([]byte, n), sql.NullString{String: text, Valid: true}, text}))
		assert.InDelta(t, allocs, allocations(func() { _, _, _ = m.Get(ctx, "k") }), 0, n)
	}
}

// Short rows share memory, so each must stay as it was read whatever happens to the others.
func TestHitsThatShareMemoryStayIndependent(t *testing.T) {
	type note struct {
		Text string
		Data []byte
		Tail string
	}
	want := func(n int) note {
		text := strings.Repeat(string(rune('a'+n%26)), n%70) + []string{"", "\x00", "\x01z"}[n%3]
		return note{text, []byte(text[:len(text)/2]), text[:min(n%11, len(text))]}
	}
	m := typedtest.NewMap(t, typed.MapOptions[int, note]{})
	got := make([]note, 1000)
	for n := range got {
		require.NoError(t, m.Put(ctx, n, want(n)))
		var err error
		got[n], _, err = m.Get(ctx, n)
		require.NoError(t, err)
		if n > 0 {
			_ = append(got[n-1].Data, "overrun"...)
		}
	}
	for n := range got {
		require.Equal(t, want(n), got[n])
	}
}

func TestShortHitsShareTheirTargetsAndStayIndependent(t *testing.T) {
	type address struct{ City string }
	type profile struct {
		Groups  []int64
		Address *address
	}
	want := profile{[]int64{1, -2, 1 << 40}, &address{"Paris"}}
	m := loading[int](t, want)
	for range 100 {
		p := typedtest.Got(m.Get(ctx, 1))
		require.Equal(t, typedtest.Present(want), p)
		p.Value.Address.City = "changed"
		_ = append(p.Value.Groups, 7)
		clear(p.Value.Groups)
	}
	assert.Zero(t, allocations(func() { _, _, _ = m.Get(ctx, 1) }))
}

func TestAHitWithNoStringsAndItsPutDoNotAllocate(t *testing.T) {
	type peer struct {
		address netip.Addr
		seen    sql.NullTime
		load    [3]float64
	}
	m := typedtest.NewMap(t, typed.MapOptions[peer, peer]{})
	p := peer{netip.MustParseAddr("::1"), sql.NullTime{Time: noon, Valid: true}, [3]float64{1}}
	assert.Zero(t, allocations(func() { _ = m.Put(ctx, p, p) }))
	assert.Zero(t, allocations(func() { _, _, _ = m.Get(ctx, p) }))
	assert.Equal(t, typedtest.Present(p), typedtest.Got(m.Get(ctx, p)))
}

func assertAPageAllocatesAFewTimes[V any](t *testing.T, table *typed.Table[string, int64, V], value V, most float64) {
	t.Helper()
	lookups := make([]typed.Lookup[string, int64, V], 50)
	for i := range lookups {
		lookups[i].Partition = "general"
		lookups[i].Key = int64(i)
		require.NoError(t, table.Put(ctx, "general", int64(i), value))
	}
	scan := func(limit int) (n int) {
		for _, err := range table.Scan(ctx, "general", typed.Range[int64]{Limit: limit}) {
			if err == nil {
				n++
			}
		}
		return n
	}
	for call, c := range map[string]struct {
		read func() bool
		most float64
	}{
		"Scan":           {func() bool { return scan(50) == 50 }, most},
		"unlimited Scan": {func() bool { return scan(0) == 50 }, 3 * most},
		"GetMany":        {func() bool { return table.GetMany(ctx, lookups) == nil && lookups[49].Found }, most},
		"Page": {func() bool {
			rows, _, _ := table.Page(ctx, "general", typed.Range[int64]{Limit: 50})
			return len(rows) == 50
		}, most + 1},
	} {
		require.True(t, c.read(), call)
		assert.LessOrEqual(t, allocations(func() { c.read() }), c.most, call)
	}
}

// onSQLite opens the table t that the script creates.
func onSQLite[P, K, V any](t *testing.T, script string) *typed.Table[P, K, V] {
	db := database(script)
	t.Cleanup(func() { require.NoError(t, db.Close()) })
	source, err := sqlsource.Open(ctx, db, sqlsource.Options{})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, source.Close()) })
	table, err := typed.OpenSQL(ctx, typedtest.NewCache(t), source, "t", typed.Options[P, K, V]{})
	require.NoError(t, err)
	return table
}

func TestAHitInAPathDoesNotAllocate(t *testing.T) {
	table := onSQLite[int, none, struct{ N int }](t, `CREATE TABLE t(id INTEGER PRIMARY KEY, email TEXT NOT NULL, n INTEGER); CREATE UNIQUE INDEX i ON t(lower(email));
		INSERT INTO t VALUES (1, 'Ada@x', 7)`)
	byEmail, err := typed.OpenPath[string, none](ctx, table, typed.Path{Partition: []string{"lower(email)"}})
	require.NoError(t, err)
	assert.Zero(t, allocations(func() {
		if v, _, _ := byEmail.Get(ctx, "ada@x", none{}); v.N != 7 {
			t.Fail()
		}
	}))
}

func TestAPageAllocatesAFewTimes(t *testing.T) {
	type message struct {
		Channel string
		Body    string
		Edited  *time.Time
		Pinned  bool
		Token   uuid `db:",text"`
	}
	type post struct {
		message
		Tags []string
	}
	m := message{"general", strings.Repeat("m", 100), &noon, true, uuid{1}}
	const schema = `CREATE TABLE t(channel TEXT, id INTEGER, body TEXT, edited DATETIME, pinned BOOLEAN, token TEXT, PRIMARY KEY(channel, id))`
	assertAPageAllocatesAFewTimes(t, onSQLite[string, int64, message](t, schema), m, 2)
	assertAPageAllocatesAFewTimes(t, typedtest.Open[string, int64, post](t, typedtest.NewCache(t), "t"), post{m, []string{"a", "b"}}, 3)
	assertAPageAllocatesAFewTimes(t, typedtest.Open[string, int64, string](t, typedtest.NewCache(t), "t"), m.Body, 1)
}

func TestAHitOnAKeyWithATimeDoesNotAllocate(t *testing.T) {
	m := typedtest.NewMap(t, typed.MapOptions[time.Time, int]{Load: func(context.Context, time.Time) (int, error) { return 1, nil }})
	now := time.Now()
	require.Equal(t, typedtest.Present(1), typedtest.Got(m.Get(ctx, now)))
	assert.Zero(t, allocations(func() { _, _, _ = m.Get(ctx, now) }))
}

func TestAHitOnNotFoundPreparesNoLoad(t *testing.T) {
	m := typedtest.NewMap(t, typed.MapOptions[time.Time, int]{Load: func(context.Context, time.Time) (int, error) { return 0, typed.ErrNotFound }})
	require.Zero(t, typedtest.Got(m.Get(ctx, noon)))
	assert.Zero(t, allocations(func() { _, _, _ = m.Get(ctx, noon) })) // a load would need a context with the key
}

func TestAHitOfGetOrLoadDoesNotAllocate(t *testing.T) {
	m := typedtest.NewMap(t, typed.MapOptions[int, int]{})
	load := constant(7)
	assert.Zero(t, allocations(func() { _, _, _ = m.GetOrLoad(ctx, 1, load) }))
}
