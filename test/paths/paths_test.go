package paths

import (
	"errors"
	"flag"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed"
)

var (
	seed  = flag.Uint64("seed", 1, "of the random writes and reads")
	steps = flag.Int("steps", 150, "the number of random writes")
)

// TestEveryPathEqualsItsSelect mixes random plain SQL and cached writes under eviction, on SQLite and on
// PostgreSQL with and without a feed. -seed and -steps vary the run.
func TestEveryPathEqualsItsSelect(t *testing.T) {
	t.Run("SQLite", func(t *testing.T) { runRandomly(onSQLite(t)) })
	t.Run("PostgreSQL", func(t *testing.T) { runRandomly(onPostgres(t, false)) })
	t.Run("PostgreSQL with a feed", func(t *testing.T) { runRandomly(onPostgres(t, true)) })
	t.Run("PostgreSQL behind PgBouncer", func(t *testing.T) { runRandomly(behindPgBouncer(t)) })
}

func runRandomly[K position](w *world[K]) {
	r := &run[K]{world: w, random: rand.New(rand.NewPCG(*seed, 0))}
	for range rows {
		r.insert()
	}
	var history []string
	defer func() {
		if w.Failed() {
			w.Logf("-seed %d failed after %d writes, the last of them %q", *seed, len(history), history[max(0, len(history)-5):])
		}
	}()
	snapshots := 0
	count := *steps
	if testing.Short() {
		count = min(count, 60)
	}
	for step := range count {
		if step%10 != 0 {
			history = append(history, r.write())
		} else if r.checkSnapshot(func() { history = append(history, r.write()) }) {
			snapshots++
		}
		r.checkSome()
		if step%30 == 5 {
			require.True(w, r.checkSnapshot(func() {}), "a snapshot is too old, with no write since")
		}
	}
	stats := w.cache.Stats()
	assert.Positive(w, stats.Evictions)
	assert.Greater(w, stats.Hits, int64(count), "or the database was compared with itself")
	if w.feed == nil { // with a feed, a changed row that was evicted is too old
		assert.Positive(w, snapshots)
	}
	assert.Zero(w, stats.Feeds["shoal"].Suspensions)
}

// brief keeps a failure readable.
func brief(items []item) (lines []string) {
	for _, it := range items {
		due := "NULL"
		if it.Due != nil {
			due = fmt.Sprint(*it.Due)
		}
		lines = append(lines, fmt.Sprint(it.ID, " ", it.Email, " ", it.Owner, " ", due, " ", it.Seen, " ", it.Status, " ", crc32.ChecksumIEEE([]byte(it.Padding))))
	}
	return lines
}

// A reading reads paths at one time, until one is too old.
type reading struct {
	*testing.T
	at     typed.Reader
	tooOld int
}

func (g *reading) equal(want, got []item, err error, what ...any) {
	g.Helper()
	if g.at != nil && errors.Is(err, rowcache.ErrSnapshotTooOld) {
		g.tooOld++
		return
	}
	require.NoError(g, err, fmt.Sprint(what...))
	require.Equal(g, brief(want), brief(got), fmt.Sprint(what...))
}

func checkGet[P any](g *reading, table *typed.Table[P, none, item], partition P, want []item) {
	g.Helper()
	var got []item
	it, found, err := table.At(g.at).Get(g.Context(), partition, none{})
	if found {
		got = append(got, it)
	}
	g.equal(want, got, err, table.Name(), ": ", partition)
}

func checkPage[P, K any](g *reading, table *typed.Table[P, K, item], partition P, r typed.Range[K], want []item) {
	g.Helper()
	var got []item
	page, _, err := table.At(g.at).Page(g.Context(), partition, r)
	for _, row := range page {
		got = append(got, row.Value)
	}
	g.equal(want, got, err, table.Name(), ": ", partition, " ", r)
}

// checkSome compares a part of each path with its SELECT, so that the cache holds parts.
func (r *run[K]) checkSome() {
	g := &reading{T: r.T}
	for range 2 {
		id := r.lastID + 1 - r.random.Int64N(2*rows)
		checkGet(g, r.byID, id, r.selectItems(`WHERE id = $1`, id))
		email := r.respell(r.emails[len(r.emails)-1-r.random.IntN(min(len(r.emails), 2*rows))])
		checkGet(g, r.byEmail, email, r.selectItems(`WHERE lower(email) = lower($1)`, email))
	}
	owner, limit, from := r.owner(), 1+r.random.IntN(12), r.random.Int64N(r.lastID+1)
	checkPage(g, r.latest, owner, typed.Range[K]{Reverse: true, Limit: limit},
		r.selectItems(`WHERE owner = $1 ORDER BY seen DESC NULLS LAST, id DESC LIMIT $2`, owner, limit))
	checkPage(g, r.open, owner, typed.Range[int64]{},
		r.selectItems(`WHERE owner = $1 AND status = 'open' AND due IS NOT NULL ORDER BY id`, owner))
	checkPage(g, r.all, none{}, typed.Range[int64]{Start: typed.Including(from), Limit: limit},
		r.selectItems(`WHERE id >= $1 ORDER BY id LIMIT $2`, from, limit))
}

// checkSnapshot compares all of every path, in a snapshot that is older than a write, with the
// rows of its time. It reports whether no read was too old.
func (r *run[K]) checkSnapshot(write func()) (complete bool) {
	items := r.selectItems(`ORDER BY seen NULLS FIRST, id`)
	snapshot, err := r.cache.Snapshot(r.Context())
	require.NoError(r, err)
	defer func() { require.NoError(r, snapshot.Close()) }()
	write()

	g := &reading{T: r.T, at: snapshot}
	where := func(keep func(item) bool) []item {
		return slices.DeleteFunc(slices.Clone(items), func(it item) bool { return !keep(it) })
	}
	for owner := int64(1); owner <= owners; owner++ {
		checkPage(g, r.latest, owner, typed.Range[K]{}, where(func(it item) bool { return it.Owner == owner }))
	}
	slices.SortFunc(items, func(a, b item) int { return int(a.ID - b.ID) })
	for owner := int64(1); owner <= owners; owner++ {
		checkPage(g, r.open, owner, typed.Range[int64]{}, where(func(it item) bool { return it.Owner == owner && isOpen(it) }))
	}
	checkPage(g, r.all, none{}, typed.Range[int64]{}, items)
	for _, it := range items {
		checkGet(g, r.byID, it.ID, []item{it})
		checkGet(g, r.byEmail, it.Email, []item{it})
	}
	return g.tooOld == 0
}
