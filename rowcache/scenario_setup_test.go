package rowcache_test

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/invariants"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

// scenePatience only turns a hang into a failure: no test depends on its length.
const scenePatience = time.Minute

var (
	scenePart  = []byte("p")
	scenePlace = memsource.Place{Table: "t", Partition: "p"}
	errScene   = errors.New("the source is down")
)

// A sceneKind says what stands behind a table.
type sceneKind string

const (
	scenePlain        sceneKind = "plain"
	sceneMirror       sceneKind = "mirror"
	sceneSnapshotting sceneKind = "snapshotting"
)

func sceneEachKind(t *testing.T, test func(*testing.T, sceneKind)) {
	for _, kind := range []sceneKind{scenePlain, sceneMirror, sceneSnapshotting} {
		t.Run(string(kind), func(t *testing.T) { test(t, kind) })
	}
}

func sceneEachDirection(t *testing.T, test func(t *testing.T, reverse bool)) {
	t.Run("forward", func(t *testing.T) { test(t, false) })
	t.Run("reverse", func(t *testing.T) { test(t, true) })
}

// A scene is a cache with one table. For a plain table, source is only the model.
type scene struct {
	t      testing.TB
	kind   sceneKind
	cache  *rowcache.Cache
	table  *rowcache.Table
	source *memsource.Source
}

func newScene(t testing.TB, o rowcache.Options, kind sceneKind) *scene {
	return sceneOn(t, newCache(t, o), kind)
}

func sceneOn(t testing.TB, c *rowcache.Cache, kind sceneKind) *scene {
	s := &scene{t: t, kind: kind, cache: c, source: new(memsource.Source)}
	sources := map[sceneKind]rowcache.Source{sceneMirror: s.source, sceneSnapshotting: memsource.Snapshotting{Source: s.source}}
	s.table = openTable(t, c, scenePlace.Table, sources[kind])
	return s
}

// sceneSize picks the smaller size for the builds that are slow.
func sceneSize(full, short int) int {
	if testing.Short() || invariants.Enabled {
		return short
	}
	return full
}

func sceneKey(n int) string { return fmt.Sprintf("%05d", n) }

func sceneKeys(n int) []string {
	keys := make([]string, n)
	for i := range keys {
		keys[i] = sceneKey(i)
	}
	return keys
}

func sceneSpan(start, end string) span { return span{Start: []byte(start), End: []byte(end)} }

func scenePut(key, value string) rowcache.Mutation {
	return rowcache.Mutation{Op: rowcache.OpPut, Table: "t", Partition: scenePart, Key: []byte(key), Value: []byte(value)}
}

func sceneDelete(key string) rowcache.Mutation {
	return rowcache.Mutation{Op: rowcache.OpDelete, Table: "t", Partition: scenePart, Key: []byte(key)}
}

func sceneDeleteRange(start, end string) rowcache.Mutation {
	return rowcache.Mutation{Op: rowcache.OpDeleteRange, Table: "t", Partition: scenePart, Key: []byte(start), End: []byte(end)}
}

func scenePuts(value string, keys ...string) (all []rowcache.Mutation) {
	for _, key := range keys {
		all = append(all, scenePut(key, value+key))
	}
	return all
}

// seed gives the table rows whose value is "old" and their key. A mirror stays cold.
func (s *scene) seed(keys ...string) {
	if s.kind == scenePlain {
		s.write(scenePuts("old", keys...)...)
	} else {
		s.source.Commit(scenePuts("old", keys...)...)
	}
}

// write makes one call: a single write, or else a batch.
func (s *scene) write(mutations ...rowcache.Mutation) {
	s.t.Helper()
	if len(mutations) == 1 {
		require.NoError(s.t, write(ctx, s.table, mutations[0]))
	} else {
		var b rowcache.Batch
		for _, m := range mutations {
			addTo(&b, s.table, m)
		}
		require.NoError(s.t, s.cache.Apply(ctx, &b))
	}
	if s.kind == scenePlain {
		s.source.Commit(mutations...)
	}
}

func (s *scene) truth(r span) []row { return s.source.Scan(scenePlace, r) }

// scan checks a scan against the source, and returns how many source reads it took.
func (s *scene) scan(r span) (reads int) {
	s.t.Helper()
	before := s.source.Reads.Load()
	rows, err := collect(s.table.Scan(ctx, scenePart, r))
	require.NoError(s.t, err)
	require.Equal(s.t, s.truth(r), rows, "[%q, %q), reverse %v", r.Start, r.End, r.Reverse)
	return int(s.source.Reads.Load() - before)
}

// get is scan for one key.
func (s *scene) get(key string) (reads int) {
	s.t.Helper()
	before := s.source.Reads.Load()
	r := pointOf([]byte(key))
	rows, err := newest(s.table).read(ctx, byGet, scenePart, r)
	require.NoError(s.t, err)
	require.Equal(s.t, s.truth(r), rows, "key %q", key)
	return int(s.source.Reads.Load() - before)
}

// known returns those of the keys that the cache can answer for.
func (s *scene) known(keys ...string) (known []string) {
	for _, key := range keys {
		if s.table.Knows(scenePart, []byte(key)) {
			known = append(known, key)
		}
	}
	return known
}

// A sceneView is a snapshot, and the rows that it must show.
type sceneView struct {
	view
	rows []row
}

func (s *scene) snapshot() sceneView {
	snap, err := s.cache.Snapshot(ctx)
	require.NoError(s.t, err)
	s.t.Cleanup(func() { require.NoError(s.t, snap.Close()) })
	return sceneView{asOf(snap, s.table), s.truth(span{})}
}

func (s *scene) requireView(v sceneView) {
	s.t.Helper()
	rows, err := collect(v.scan(ctx, scenePart, span{}))
	require.NoError(s.t, err)
	require.Equal(s.t, v.rows, rows)
}

// pause holds the next source call that reaches a moment. Later ones pass.
func (s *scene) pause(at memsource.Moment) (reached <-chan struct{}, resume func()) {
	var taken atomic.Bool
	arrived, resumed := make(chan struct{}), make(chan struct{})
	s.source.SetHook(func(ctx context.Context, m memsource.Moment) error {
		if m != at || taken.Swap(true) {
			return nil
		}
		close(arrived)
		select {
		case <-resumed:
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	})
	resume = sync.OnceFunc(func() { close(resumed) })
	s.t.Cleanup(resume)
	return arrived, resume
}

// on runs f in each source call that reaches a moment.
func (s *scene) on(at memsource.Moment, f func() error) {
	s.source.SetHook(func(_ context.Context, m memsource.Moment) error {
		if m == at {
			return f()
		}
		return nil
	})
}

func (s *scene) awaitWaiters(n int) {
	s.t.Helper()
	require.Eventually(s.t, func() bool { return s.cache.LoadWaiters() == n }, scenePatience, time.Millisecond)
}

type sceneResult struct {
	rows []row
	err  error
}

func sceneStartRead(ctx context.Context, v view, how readKind, r span) <-chan sceneResult {
	return sceneStart(func() sceneResult {
		rows, err := v.read(ctx, how, scenePart, r)
		return sceneResult{rows, err}
	})
}

func sceneStart[T any](f func() T) <-chan T {
	result := make(chan T, 1)
	go func() { result <- f() }()
	return result
}

func sceneAwait[T any](t testing.TB, c <-chan T) (result T) {
	t.Helper()
	select {
	case result = <-c:
	case <-time.After(scenePatience):
		require.FailNow(t, "the call hangs")
	}
	return result
}

// sceneRangeFor returns the key "k" for the single kinds of read, and else everything.
func sceneRangeFor(how readKind) span {
	if how.single() {
		return pointOf([]byte("k"))
	}
	return span{}
}

// A sceneSeries is a source that makes its rows up: each partition has the keys
// number(0), number(stride), and so on. It drops what is written to it.
type sceneSeries struct{ rows, stride, size int }

func (sceneSeries) Write(context.Context, []rowcache.Mutation) error { return nil }

func (s sceneSeries) Read(_ context.Context, _ string, _ []byte, r span) iter.Seq2[rowcache.Row, error] {
	return func(yield func(rowcache.Row, error) bool) {
		from, to := s.firstFrom(r.Start), s.rows
		if len(r.End) > 0 {
			to = s.firstFrom(r.End)
		}
		if from >= to {
			return
		}
		made := rowcache.Row{Key: make([]byte, 8), Value: make([]byte, s.size)}
		for i := from; i < to; i++ {
			n := i
			if r.Reverse {
				n = to - 1 - (i - from)
			}
			binary.BigEndian.PutUint64(made.Key, uint64(n*s.stride))
			copy(made.Value, made.Key)
			if !yield(made, nil) {
				return
			}
		}
	}
}

func (s sceneSeries) firstFrom(bound []byte) int {
	var padded [8]byte
	copy(padded[:], bound)
	n := int(binary.BigEndian.Uint64(padded[:]))
	if len(bound) > len(padded) {
		n++
	}
	return min((n+s.stride-1)/s.stride, s.rows)
}

func sceneCount(t testing.TB, rows iter.Seq2[rowcache.Row, error]) (n int) {
	for _, err := range rows {
		n++
		if err != nil {
			require.NoError(t, err)
		}
	}
	return n
}
