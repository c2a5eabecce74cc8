package conformance

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed"
)

type (
	inDatetime struct {
		At *time.Time `db:",datetime"`
		ID int
	}
	inRFC3339 struct {
		At *time.Time `db:",rfc3339"`
		ID int
	}
	inDate struct {
		At *time.Time `db:",date"`
		ID int
	}
	position interface {
		inDatetime | inRFC3339 | inDate
	}
	event struct{ N int }
)

func (d *database) run(t *testing.T, statement string, args ...any) {
	_, err := d.Exec(statement, args...)
	require.NoError(t, err)
}

func openEvents[K position](d *database) (*typed.Table[int, K, event], error) {
	return typed.OpenSQL(ctx, d.cache, d.source, "t", typed.Options[int, K, event]{})
}

const events = `CREATE TABLE t(queue INTEGER NOT NULL, at DATETIME, id INTEGER NOT NULL, n INTEGER, PRIMARY KEY(queue, at %s, id))`

// checkOrder has rows in all the spellings, and many of them in each second and at each instant.
func checkOrder[K position](t *testing.T, direction, upToSeconds string) {
	db := sqlite(t)
	random := rand.New(rand.NewPCG(1, 2))
	db.run(t, fmt.Sprintf(events, direction))
	db.run(t, `INSERT INTO t VALUES (1, NULL, 0, 0)`)
	fractions := []time.Duration{0, 1, 100e6, 100e6 + 1e3, 150e6, 700e6, 735e6, 999_999_999}
	keys := []inDatetime{{}}
	for id := 1; id < 200; id++ {
		at := noon.Add(time.Duration(random.IntN(6))*time.Second + fractions[random.IntN(len(fractions))])
		fraction := []string{".999999999", ".000000000", ".000"}[random.IntN(3)]
		if at.Nanosecond()%1e6 != 0 && fraction == ".000" {
			fraction = ".999999999"
		}
		zone := []string{"", "Z", "+00:00", " +0000 UTC"}[random.IntN(4)]
		db.run(t, `INSERT INTO t VALUES (1, ?, ?, ?)`, at.Format(upToSeconds+fraction)+zone, id, id)
		keys = append(keys, inDatetime{&at, id})
	}
	slices.SortStableFunc(keys, func(a, b inDatetime) int {
		order := a.ID - b.ID // NULL has the lowest
		if a.At != nil && b.At != nil {
			order = a.At.Compare(*b.At)
		}
		if direction == "DESC" {
			return -order
		}
		return order
	})
	table, err := openEvents[K](db)
	require.NoError(t, err)
	read := func(r typed.Range[K]) (got []inDatetime) {
		require.NoError(t, table.InvalidateAll(ctx))
		for row, err := range table.Scan(ctx, 1, r) {
			require.NoError(t, err)
			got = append(got, inDatetime(row.Key))
		}
		return got
	}
	require.Equal(t, keys, read(typed.Range[K]{}))
	for range 60 {
		from := random.IntN(len(keys))
		to := from + random.IntN(len(keys)-from)
		r := typed.Range[K]{Start: typed.Including(K(keys[from])), End: typed.Including(K(keys[to])), Reverse: random.IntN(2) == 0, Limit: 1 + random.IntN(50)}
		want := slices.Clone(keys[from : to+1])
		if r.Reverse {
			slices.Reverse(want)
		}
		require.Equal(t, want[:min(r.Limit, len(want))], read(r))

		require.NoError(t, table.InvalidateAll(ctx))
		got, found, err := table.Get(ctx, 1, K(keys[from]))
		require.NoError(t, err)
		require.True(t, found)
		require.Equal(t, keys[from].ID, got.N)
	}

	for _, k := range keys[:20] {
		require.NoError(t, table.Put(ctx, 1, K(k), event{-1}))
	}
	require.NoError(t, table.DeleteRange(ctx, 1, typed.Range[K]{Start: typed.Excluding(K(keys[99]))}))
	var rows, changed int
	require.NoError(t, db.QueryRow(`SELECT count(*), sum(n = -1) FROM t`).Scan(&rows, &changed))
	assert.Equal(t, []int{100, 20}, []int{rows, changed}, "a put finds its row in any spelling")
	assert.Equal(t, keys[:100], read(typed.Range[K]{}))
}

func TestTimesInKeysSortByTime(t *testing.T) {
	for _, direction := range []string{"ASC", "DESC"} {
		t.Run("datetime "+direction, func(t *testing.T) { checkOrder[inDatetime](t, direction, time.DateTime) })
		t.Run("rfc3339 "+direction, func(t *testing.T) { checkOrder[inRFC3339](t, direction, "2006-01-02T15:04:05") })
	}
}

func TestAKeyIsStoredAsItsTagSpellsIt(t *testing.T) {
	db := sqlite(t)
	db.run(t, fmt.Sprintf(events, "")+`; CREATE UNIQUE INDEX by_n ON t(n); CREATE INDEX by_time ON t(at)`)
	table, err := openEvents[inRFC3339](db)
	require.NoError(t, err)
	byN, err := typed.OpenPath[int, struct{}](ctx, table, typed.Path{Partition: []string{"n"}})
	require.NoError(t, err)
	type instant struct {
		At time.Time `db:",rfc3339"`
	}
	type rest struct{ Queue, ID int }
	byTime, err := typed.OpenPath[instant, rest](ctx, table, typed.Path{Partition: []string{"at"}})
	require.NoError(t, err)

	k := inRFC3339{&late, 1}
	require.NoError(t, table.Put(ctx, 1, k, event{7}))
	assert.Equal(t, "'2026-03-02T04:30:00.123456789Z'", column{db: db, name: "t"}.stored(t, "quote(at)", 1))
	has := func() []bool {
		_, inN, err := byN.Get(ctx, 7, struct{}{})
		require.NoError(t, err)
		_, inTime, err := byTime.Get(ctx, instant{late}, rest{1, 1})
		require.NoError(t, err)
		return []bool{inN, inTime}
	}
	assert.Equal(t, []bool{true, true}, has())

	var file bytes.Buffer
	require.NoError(t, db.cache.Save(ctx, &file))
	db.run(t, `DELETE FROM t`)
	require.NoError(t, table.Invalidate(ctx, 1, typed.Range[inRFC3339]{Start: typed.Including(k), End: typed.Including(k)}))
	assert.Equal(t, []bool{false, false}, has(), "the other paths know the row by its folded key")
	loaded, err := db.cache.Load(ctx, &file, rowcache.LoadOptions{})
	require.NoError(t, err)
	assert.Zero(t, loaded.Skipped)
}

func TestASpellingThatAKeyWouldMissIsRefused(t *testing.T) {
	for _, stray := range []string{"2026-03-01 13:00:00+01:00", "2026-03-01T12:00:00Z", "2026-03-01 12:00", "2026-03-01 12:00:00.10", "1772366400"} {
		db := sqlite(t)
		db.run(t, fmt.Sprintf(events, "")+`; INSERT INTO t VALUES (1, '2026-03-01 12:00:00', 1, 1)`)
		table, err := openEvents[inDatetime](db)
		require.NoError(t, err)

		db.run(t, `INSERT INTO t VALUES (9, ?, 1, 1)`, stray)
		_, _, err = table.Page(ctx, 9, typed.Range[inDatetime]{})
		assert.ErrorContains(t, err, "cannot find or put in order", stray)
		_, err = openEvents[inDatetime](db)
		require.ErrorContains(t, err, `column "at": a row has a time that a key tagged "datetime" cannot find`, stray)
		assert.NotContains(t, err.Error(), stray)
	}
}

func TestADayInAKeyIsThatOfItsOwnClock(t *testing.T) {
	lite := sqlite(t)
	lite.run(t, strings.Replace(fmt.Sprintf(events, ""), "DATETIME", "DATE", 1)+`; INSERT INTO t VALUES (1, '2026-03-01', 1, 7)`)
	table, err := openEvents[inDate](lite)
	require.NoError(t, err)
	for _, day := range []time.Time{early, evening, late} {
		rows, _, err := table.Page(ctx, 1, typed.Range[inDate]{Start: typed.Including(inDate{&day, 1}), End: typed.Including(inDate{&day, 1})})
		require.NoError(t, err)
		assert.Len(t, rows, 1)
	}
	lite.run(t, `INSERT INTO t VALUES (9, '2026-03-01 00:00:00+09:00', 1, 1)`)
	_, err = openEvents[inDate](lite)
	assert.ErrorContains(t, err, `a key tagged "date" cannot find`)

	pg, _ := postgres(t)
	pg.run(t, `CREATE TABLE t(id int PRIMARY KEY, day date NOT NULL, n int); CREATE INDEX ON t(day); INSERT INTO t VALUES (1, '2026-03-01', 7)`)
	byID, err := typed.OpenSQL(ctx, pg.cache, pg.source, "t", typed.Options[int, struct{}, event]{})
	require.NoError(t, err)
	for _, day := range []time.Time{early, evening, late} {
		filtered, err := typed.OpenPath[int, struct{}](ctx, byID, typed.Path{Partition: []string{"id"}, Where: []typed.Condition{typed.Equals("day", day)}})
		require.NoError(t, err)
		_, found, err := filtered.Get(ctx, 1, struct{}{})
		require.NoError(t, err)
		assert.True(t, found)
	}
}
