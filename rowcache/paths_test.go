package rowcache_test

import (
	"context"
	"fmt"
	"iter"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

func openPaths(t *testing.T, c *rowcache.Cache, source rowcache.Source) map[string]*rowcache.Table {
	tables := map[string]*rowcache.Table{}
	for _, name := range pathNames {
		tables[name] = openTable(t, c, name, source)
	}
	return tables
}

func postsIn(t *testing.T, table *rowcache.Table, partition string) (all []string) {
	for row, err := range table.Scan(ctx, []byte(partition), rowcache.Range{}) {
		require.NoError(t, err)
		all = append(all, string(row.Value))
	}
	return all
}

func TestAWriteMovesARowInEveryPathWithNoRead(t *testing.T) {
	db := newFakeDatabase()
	tables := openPaths(t, newCache(t, rowcache.Options{}), db)
	contents := func() string {
		return fmt.Sprint(postsIn(t, tables["group"], groupKey('A')), postsIn(t, tables["group"], groupKey('B')), postsIn(t, tables["open"], groupKey('B')))
	}
	require.Equal(t, "[] [] []", contents())
	reads := db.Reads.Load()
	for _, step := range [][2]string{{"0Apsy", "[0Apsy!] [] []"}, {"0Bpsy", "[] [0Bpsy!] [0Bpsy!]"}, {"0Bpsn", "[] [0Bpsn!] []"}} {
		require.NoError(t, tables["name"].Put(ctx, []byte("s"), nil, []byte(step[0])))
		require.Equal(t, step[1], contents())
	}
	require.Equal(t, reads, db.Reads.Load())
}

func TestPathsCannotBeWriteBehind(t *testing.T) {
	for _, first := range []bool{true, false} {
		c := newCache(t, rowcache.Options{})
		db := newFakeDatabase()
		_, err := c.OpenTable("id", rowcache.TableOptions{Source: db, WriteBehind: first})
		require.NoError(t, err)
		_, err = c.OpenTable("name", rowcache.TableOptions{Source: db, WriteBehind: !first})
		require.ErrorContains(t, err, `table "id" has the same rows`)
	}
}

type writingWrapper struct{ *fakeDatabase }

func (w *writingWrapper) Write(ctx context.Context, all []rowcache.Mutation) error {
	return w.fakeDatabase.Write(ctx, all)
}

func TestAWrapperIsRefusedOnlyIfItsWriteWouldBeBypassed(t *testing.T) {
	c := newCache(t, rowcache.Options{})
	_, err := c.OpenTable("id", rowcache.TableOptions{Source: &writingWrapper{newFakeDatabase()}})
	require.ErrorContains(t, err, "has its own Write")

	tables := openPaths(t, c, struct{ *fakeDatabase }{newFakeDatabase()})
	require.Empty(t, postsIn(t, tables["name"], "s"))
	_, err = tables["id"].Insert(ctx, rowcache.Entry{Partition: []byte("0"), Value: []byte("0Apsy")})
	require.NoError(t, err)
	require.Equal(t, []string{"0Apsy!"}, postsIn(t, tables["name"], "s"))
}

// during runs f once, in the middle of the next write.
func (db *fakeDatabase) during(at memsource.Moment, f func()) {
	idle := db.reach
	db.reach = func(_ context.Context, now memsource.Moment) error {
		if now == at {
			db.reach = idle
			f()
		}
		return nil
	}
}

func TestARowThatIsInsertedBesideADeleteStays(t *testing.T) {
	for name, remove := range map[string]func(*rowcache.Table) error{
		"range": func(group *rowcache.Table) error {
			return group.DeleteRange(ctx, []byte(groupKey('A')), rowcache.Range{})
		},
		"key": func(group *rowcache.Table) error { return group.Delete(ctx, []byte(groupKey('A')), []byte("p1")) },
	} {
		db := newFakeDatabase()
		tables := openPaths(t, newCache(t, rowcache.Options{}), db)
		require.Empty(t, postsIn(t, tables["group"], groupKey('A')))
		db.during(memsource.BeforeWrite, func() {
			_, err := tables["id"].Insert(ctx, rowcache.Entry{Partition: []byte("1"), Value: []byte("1Apty")})
			require.NoError(t, err)
		})
		require.NoError(t, remove(tables["group"]))
		require.Equal(t, []string{"1Apty!"}, postsIn(t, tables["group"], groupKey('A')), name)
	}
}

func TestADeletedRowIsGoneFromWhereASlowWriteTakesIt(t *testing.T) {
	db := newFakeDatabase()
	tables := openPaths(t, newCache(t, rowcache.Options{}), db)
	require.NoError(t, tables["id"].Put(ctx, []byte("0"), nil, []byte("0Apsy")))
	require.Len(t, postsIn(t, tables["group"], groupKey('A')), 1)
	db.during(memsource.AfterWrite, func() {
		require.NoError(t, tables["name"].Delete(ctx, []byte("s"), nil))
		require.Empty(t, postsIn(t, tables["group"], groupKey('A')))
	})
	require.NoError(t, tables["id"].Put(ctx, []byte("0"), nil, []byte("0Bpsy")))
	require.Empty(t, postsIn(t, tables["group"], groupKey('B')))
}

func TestNoSnapshotReadsAPathWhileACascadeCommits(t *testing.T) {
	c := newCache(t, rowcache.Options{})
	db := newFakeDatabase()
	db.cascades = func(context.Context) bool { return true }
	ids := openPaths(t, c, db)["id"]
	db.during(memsource.AfterWrite, func() {
		require.Len(t, postsIn(t, ids, "1"), 1)
		require.ErrorIs(t, c.View(ctx, func(s *rowcache.Snapshot) error {
			_, _, err := s.Get(ctx, ids, []byte("1"), nil, nil)
			return err
		}), rowcache.ErrSnapshotTooOld)
	})
	var b rowcache.Batch
	b.Put(ids, []byte("0"), nil, []byte("0Apsy"))
	b.Put(ids, []byte("1"), nil, []byte("1Apty"))
	require.NoError(t, c.Apply(ctx, &b))
	require.NoError(t, c.View(ctx, func(s *rowcache.Snapshot) error {
		_, _, err := s.Get(ctx, ids, []byte("1"), nil, nil)
		return err
	}))
}

// A blindWrapper reads no row, whatever its database has.
type blindWrapper struct{ *fakeDatabase }

func (blindWrapper) Read(context.Context, string, []byte, rowcache.Range) iter.Seq2[rowcache.Row, error] {
	return func(func(rowcache.Row, error) bool) {}
}

func TestAnUpdateEndsIfReadsNeverShowTheDatabasesRow(t *testing.T) {
	ids := openTable(t, newCache(t, rowcache.Options{}), "id", blindWrapper{newFakeDatabase()})
	require.NoError(t, ids.Put(ctx, []byte("0"), nil, []byte("0Apsy")))
	require.NoError(t, ids.InvalidateAll(ctx))
	_, err := ids.PutIfAbsent(ctx, []byte("0"), nil, []byte("0Bpsy"))
	require.ErrorContains(t, err, "keeps reading another row")
}

func TestARangeWithALimitIsNotDeleted(t *testing.T) {
	c := newCache(t, rowcache.Options{})
	table := openTable(t, c, "t", nil)
	limited := rowcache.Range{Limit: 1}
	require.NoError(t, table.Put(ctx, []byte("p"), []byte("k"), []byte("v")))
	require.ErrorContains(t, table.DeleteRange(ctx, []byte("p"), limited), "takes no Limit")
	var b rowcache.Batch
	b.Delete(table, []byte("p"), []byte("k"))
	b.DeleteRange(table, []byte("p"), limited)
	require.ErrorContains(t, c.Apply(ctx, &b), "takes no Limit")
	require.Equal(t, []string{"v"}, postsIn(t, table, "p"))

	b.Reset()
	b.DeleteRange(table, []byte("p"), rowcache.Range{})
	require.NoError(t, c.Apply(ctx, &b))
	require.Empty(t, postsIn(t, table, "p"))
}

func TestInvalidatingByAnotherKeyForgetsTheOtherPaths(t *testing.T) {
	db := newFakeDatabase()
	tables := openPaths(t, newCache(t, rowcache.Options{}), db)
	for i, invalidate := range []func() error{
		func() error { return tables["name"].Invalidate(ctx, []byte("s"), rowcache.Range{}) },
		func() error { return tables["name"].InvalidateAll(ctx) },
		func() error {
			db.SetHook(func(context.Context, memsource.Moment) error { return errNameTaken })
			defer db.SetHook(nil)
			return tables["id"].Invalidate(ctx, []byte("0"), rowcache.Range{})
		},
	} {
		postsIn(t, tables["group"], groupKey('A'))
		put, _ := post(fmt.Sprint("0Apsy", i)).mutation("id", rowcache.OpPut)
		require.NoError(t, db.Write(ctx, []rowcache.Mutation{put}))
		require.NoError(t, invalidate())
		require.Equal(t, []string{string(put.Value) + "!"}, postsIn(t, tables["group"], groupKey('A')))
	}
}
