package rowcache_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/shoal/shoal/memo"
	"github.com/shoal/shoal/rowcache"
)

// A forum is the paths over a fakeDatabase that another program writes. The cache hears of that by a
// feed that names only the ids of old rows, or else by an invalidation of each id.
type forum struct {
	testing.TB
	db      *fakeDatabase
	cache   *rowcache.Cache
	feed    *rowcache.Feed
	tables  map[string]*rowcache.Table
	writing sync.Mutex
}

func newForum(t testing.TB, withFeed bool, o rowcache.Options, first ...post) *forum {
	f := &forum{TB: t, db: newFakeDatabase(), cache: newCache(t, o)}
	for _, p := range first {
		f.commit(p)
	}
	if withFeed {
		var err error
		f.feed, err = f.cache.OpenFeed("feed", f.db, f)
		require.NoError(t, err)
		require.NoError(t, f.feed.Resume(ctx))
	}
	f.tables = map[string]*rowcache.Table{}
	for _, name := range pathNames {
		f.tables[name] = openTable(t, f.cache, name, f.db)
	}
	return f
}

func eachForum(t *testing.T, test func(*forum), first ...post) {
	for name, withFeed := range map[string]bool{"feed": true, "invalidation": false} {
		t.Run(name, func(t *testing.T) { test(newForum(t, withFeed, rowcache.Options{}, first...)) })
	}
}

func (f *forum) Sync(context.Context) error {
	f.writing.Lock()
	defer f.writing.Unlock()
	return nil
}

func (*forum) Lag() time.Duration { return 0 }

func (f *forum) commit(p post) edit {
	e := edit{p[postID], f.db.posts[p[postID]], p}
	f.db.commit(ctx, []edit{e})
	return e
}

func (f *forum) report(e edit) {
	if f.feed != nil {
		require.NoError(f, f.feed.ApplyChanges([]rowcache.Change{e.streamed(rowcache.OpPut)}))
	} else {
		require.NoError(f, f.tables["id"].Invalidate(ctx, []byte{e.id}, rowcache.Range{}))
	}
}

func (f *forum) write(p post) {
	f.writing.Lock()
	defer f.writing.Unlock()
	f.report(f.commit(p))
}

func (f *forum) load(path, partition string) []row {
	rows, err := collect(f.tables[path].Scan(ctx, []byte(partition), rowcache.Range{}))
	require.NoError(f, err)
	return rows
}

func (f *forum) groupAt(s *rowcache.Snapshot, group byte) (int, error) {
	rows, err := collect(s.Scan(ctx, f.tables["group"], []byte(groupKey(group)), rowcache.Range{}))
	return len(rows), err
}

// counter returns a query of the number of posts in some groups, which calls before for each.
func (f *forum) counter(before func()) (expect func(groups string, posts int, computations int64)) {
	m, err := memo.New(f.cache, memo.Options{})
	require.NoError(f, err)
	f.Cleanup(func() { require.NoError(f, m.Close()) })
	count, err := memo.Define(m, "count", func(ctx context.Context, r *memo.Reader, groups string) (posts int, _ error) {
		for _, group := range []byte(groups) {
			before()
			rows, err := collect(r.Scan(ctx, f.tables["group"], []byte(groupKey(group)), rowcache.Range{}))
			if err != nil {
				return 0, err
			}
			posts += len(rows)
		}
		return posts, nil
	}, memo.QueryOptions[int]{})
	require.NoError(f, err)
	return func(groups string, posts int, computations int64) {
		f.Helper()
		got, err := count.Get(ctx, groups)
		require.NoError(f, err)
		require.Equal(f, posts, got)
		require.Equal(f, computations, m.Stats().Computations)
	}
}

func TestAFeedThatNamesOnePathLeavesNoOtherStale(t *testing.T) {
	f := newForum(t, true, rowcache.Options{}, "1Bpty")
	require.Len(t, f.load("group", groupKey('B')), 1)
	require.Len(t, f.load("id", "1"), 1)
	f.commit("1Dpty")
	require.NoError(t, f.feed.Apply([]rowcache.Mutation{{Op: rowcache.OpPut, Table: "id", Partition: []byte("1"), Value: []byte("1Dpty")}}))
	require.EqualValues(t, 1, f.cache.Stats().Tables["id"].Rows, "the path that was named keeps its row")
	require.Empty(t, f.load("group", groupKey('B')))
}

func TestAValueDependsOnTheRowsThatItReadWhetherCachedOrNot(t *testing.T) {
	eachForum(t, func(f *forum) {
		expect := f.counter(func() {})
		expect("A", 1, 1)
		evictAll(f.cache)
		f.write("1Cpty")
		expect("A", 1, 1)
		f.write("0Bpsy")
		expect("A", 0, 2)
		f.write("0Cpsy")
		expect("A", 0, 2)
		f.write("1Apty")
		expect("A", 1, 3)
	}, "0Apsy", "1Bpty")
}

func TestAColdQueryRunsOnceBesideWritesToOtherRows(t *testing.T) {
	eachForum(t, func(f *forum) {
		expect := f.counter(func() { f.write(f.db.posts['1'] + "+") })
		expect("ACDEFGHIJKLMNOPQRSTUVWXYZ", 2, 1)
		expect("ACDEFGHIJKLMNOPQRSTUVWXYZ", 2, 1)
	}, "0Apsy", "1Bpty", "2Zpuy")
}

// Each goroutine of a query may move its view while the others read.
func TestGoroutinesOfAQuerySeeEachMovingRowOnce(t *testing.T) {
	const groups, calls = "ABCDEFGH", 300
	f := newForum(t, true, rowcache.Options{}, "0Apsy", "1Bpty", "2Ypuy")
	m, err := memo.New(f.cache, memo.Options{})
	require.NoError(t, err)
	defer func() { require.NoError(t, m.Close()) }()
	count := func(ctx context.Context, r *memo.Reader, group byte) (int, error) {
		rows, err := collect(r.Scan(ctx, f.tables["group"], []byte(groupKey(group)), rowcache.Range{}))
		return len(rows), err
	}
	inGroup, err := memo.Define(m, "in group", count, memo.QueryOptions[int]{Capacity: 2})
	require.NoError(t, err)
	total, err := memo.Define(m, "total", func(ctx context.Context, r *memo.Reader, _ int) (int, error) {
		var readers errgroup.Group
		var sum atomic.Int32
		for i, group := range []byte(groups) {
			readers.Go(func() (err error) {
				var posts int
				if i%2 == 0 {
					posts, err = count(ctx, r, group)
				} else {
					posts, err = inGroup.Get(ctx, group)
				}
				sum.Add(int32(posts))
				return err
			})
		}
		err := readers.Wait()
		assert.True(t, err != nil || sum.Load() == 2, "it saw %d posts", sum.Load())
		return int(sum.Load()), err
	}, memo.QueryOptions[int]{})
	require.NoError(t, err)

	var writer sync.WaitGroup
	var done atomic.Bool
	defer writer.Wait()
	defer done.Store(true)
	writer.Go(func() {
		for i := 0; !done.Load(); i++ {
			f.write(post(fmt.Sprint("2Ypuy", i)))
			if i%4 == 0 {
				f.write(post(fmt.Sprintf("0%cpsy", groups[rand.IntN(len(groups))])))
			}
			f.cache.Evict(4)
			runtime.Gosched()
		}
	})
	answered := 0
	for call := range calls {
		posts, err := total.Get(ctx, call)
		if !errors.Is(err, rowcache.ErrSnapshotTooOld) {
			require.NoError(t, err)
			require.Equal(t, 2, posts)
			answered++
		}
	}
	assert.Positive(t, answered)
}

func TestASnapshotKeepsItsCachedRowsBesideWritesToOthers(t *testing.T) {
	eachForum(t, func(f *forum) {
		f.load("group", groupKey('A'))
		require.NoError(f, f.cache.View(ctx, func(s *rowcache.Snapshot) error {
			f.write("1Cpty")
			_, err := f.groupAt(s, 'B')
			assert.ErrorIs(f, err, rowcache.ErrSnapshotTooOld)
			posts, err := f.groupAt(s, 'A')
			assert.Equal(f, 1, posts)
			return err
		}))
	}, "0Apsy", "1Bpty")
}

func TestASnapshotRefusesWhatWasLoadedBetweenAChangeAndItsInvalidation(t *testing.T) {
	f := newForum(t, false, rowcache.Options{}, "1Bpty")
	err := f.cache.View(ctx, func(s *rowcache.Snapshot) error {
		moved := f.commit("1Cpty")
		require.Empty(t, f.load("group", groupKey('B')))
		f.report(moved)
		_, err := f.groupAt(s, 'B')
		return err
	})
	assert.ErrorIs(t, err, rowcache.ErrSnapshotTooOld)
}

func TestAnObserverOfIdentitiesHearsOfTheRowAndNotOfTheTable(t *testing.T) {
	f := newForum(t, true, rowcache.Options{}, "1Bpty")
	group := f.tables["group"]
	var heard []rowcache.Op
	var left []string
	stop, err := group.ObserveIdentities(ctx, func(mutations []rowcache.Mutation, identities [][]byte) func() {
		for _, m := range mutations {
			heard = append(heard, m.Op)
		}
		for _, identity := range identities {
			left = append(left, string(identity))
		}
		return nil
	})
	require.NoError(t, err)
	defer stop()
	f.write("1Cpty")
	assert.Equal(t, []rowcache.Op{rowcache.OpPut}, heard)
	assert.Equal(t, []string{string(group.AppendIdentity(nil, nil, rowcache.Row{Value: []byte("1Bpty")}))}, left)
	assert.True(t, group.HasIdentities())
	assert.False(t, f.tables["id"].HasIdentities())
}

// BenchmarkApplyByIdentity moves a row that four paths hold.
func BenchmarkApplyByIdentity(b *testing.B) {
	for _, shards := range []int{8, 256} {
		b.Run(fmt.Sprint("shards=", shards), func(b *testing.B) {
			f := newForum(b, true, rowcache.Options{Memory: 256 << 20, Shards: shards}, "0Apsy")
			there := []rowcache.Change{edit{'0', "0Apsy", "0Bpty"}.streamed(rowcache.OpPut)}
			back := []rowcache.Change{edit{'0', "0Bpty", "0Apsy"}.streamed(rowcache.OpPut)}
			b.ReportAllocs()
			for b.Loop() {
				if err := f.feed.ApplyChanges(there); err != nil {
					b.Fatal(err)
				}
				there, back = back, there
			}
		})
	}
}
