package nats_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/natsplane"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/test/memsource"
	"github.com/shoal/shoal/test/nats/natstest"
)

var partition = []byte("p")

// A pair is one table on two instances.
type pair struct {
	t              *testing.T
	source         *memsource.Source
	a, b           *node
	cache          *rowcache.Cache // the writer's
	writer, reader *rowcache.Table
}

// newPair has the rows a to d, which the reader holds.
func newPair(t *testing.T, name string, o rowcache.TableOptions) *pair {
	s := natstest.NewServer(t)
	p := &pair{t: t, source: new(memsource.Source), a: newNode(t, s, longLag), b: newNode(t, s, longLag), cache: newCache(t)}
	for _, key := range []string{"a", "b", "c", "d"} {
		p.source.Commit(rowcache.Mutation{Op: rowcache.OpPut, Table: name, Partition: partition, Key: []byte(key), Value: []byte("old")})
	}
	var err error
	o.Source, o.Backplane = p.source, p.a.Plane
	p.writer, err = p.cache.OpenTable(name, o)
	require.NoError(t, err)
	p.reader, err = newCache(t).OpenTable(name, rowcache.TableOptions{Source: p.source, Backplane: p.b.Plane})
	require.NoError(t, err)
	for _, err := range p.reader.Scan(t.Context(), partition, rowcache.Range{}) {
		require.NoError(t, err)
	}
	require.Equal(t, "abcd", p.held())
	return p
}

// held returns the keys that the reader still has after a Sync.
func (p *pair) held() (keys string) {
	p.t.Helper()
	p.b.sync()
	for e, err := range p.reader.All(p.t.Context()) {
		require.NoError(p.t, err)
		keys += string(e.Key)
	}
	return keys
}

func TestEachKindOfChangeIsPublished(t *testing.T) {
	t.Parallel()
	const name = "a name.with * and >\r\nPUB"
	ctx := context.Background()
	b := []byte("b")
	bToD := rowcache.Range{Start: []byte("b"), End: []byte("d")}
	for kind, c := range map[string]struct {
		change func(*pair) error
		held   string
	}{
		"Put":           {func(p *pair) error { return p.writer.Put(ctx, partition, b, nil) }, "acd"},
		"Delete":        {func(p *pair) error { return p.writer.Delete(ctx, partition, b) }, "acd"},
		"DeleteRange":   {func(p *pair) error { return p.writer.DeleteRange(ctx, partition, bToD) }, "ad"},
		"Invalidate":    {func(p *pair) error { return p.writer.Invalidate(ctx, partition, bToD) }, "ad"},
		"InvalidateAll": {func(p *pair) error { return p.writer.InvalidateAll(ctx) }, ""},
		"Update": {func(p *pair) error {
			return p.writer.Update(ctx, partition, b, func([]byte, bool) (rowcache.Edit, error) { return rowcache.Edit{Op: rowcache.OpDelete}, nil })
		}, "acd"},
		"a batch of many messages": {func(p *pair) error {
			var batch rowcache.Batch
			for i := range 300 {
				batch.Put(p.writer, partition, fmt.Appendf(nil, "x%01000d", i), nil)
			}
			batch.Delete(p.writer, partition, b)
			return p.cache.Apply(ctx, &batch)
		}, "acd"},
		"a key that fits no message": {func(p *pair) error { return p.writer.Put(ctx, partition, bytes.Repeat(b, 65535), nil) }, ""},
		"no cache, a range":          {func(p *pair) error { return p.a.Invalidate(ctx, name, partition, bToD) }, "ad"},
		"no cache, the table":        {func(p *pair) error { return p.a.InvalidateAll(ctx, name) }, ""},
		"no cache, another table":    {func(p *pair) error { return p.a.InvalidateAll(ctx, "a name") }, "abcd"},
	} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			p := newPair(t, name, rowcache.TableOptions{})
			require.NoError(t, c.change(p))
			assert.Equal(t, c.held, p.held())
		})
	}
}

func TestAWriteOfUnknownOutcomeIsPublishedAndKeepsItsOwnError(t *testing.T) {
	t.Parallel()
	p := newPair(t, "t", rowcache.TableOptions{})
	lost := errors.New("the answer was lost")
	p.source.SetHook(func(_ context.Context, m memsource.Moment) error {
		if m == memsource.AfterWrite {
			return lost
		}
		return nil
	})
	err := p.writer.Put(t.Context(), partition, []byte("b"), nil)
	require.ErrorIs(t, err, lost)
	require.NotErrorIs(t, err, rowcache.ErrNotPublished)
	p.a.sync()
	assert.Equal(t, "acd", p.held())
}

func TestWriteBehindPublishesOnceTheSourceHasTheWrite(t *testing.T) {
	t.Parallel()
	p := newPair(t, "t", rowcache.TableOptions{WriteBehind: true})
	flush := make(chan struct{})
	p.source.SetHook(func(_ context.Context, m memsource.Moment) error {
		if m == memsource.BeforeWrite {
			<-flush
		}
		return nil
	})
	assert.NoError(t, p.writer.Put(t.Context(), partition, []byte("b"), nil))
	p.a.sync()
	assert.Equal(t, "abcd", p.held())
	close(flush)
	require.NoError(t, p.cache.Flush(t.Context()))
	assert.Equal(t, "acd", p.held())
}

func TestAWriterThatIsCutOffIsToldAndItsMessageFollows(t *testing.T) {
	t.Parallel()
	p := newPair(t, "t", rowcache.TableOptions{})
	p.a.cut()
	require.ErrorIs(t, p.writer.Put(context.Background(), partition, []byte("b"), []byte("new")), rowcache.ErrNotPublished)
	value, _, err := p.writer.Get(t.Context(), partition, []byte("b"), nil)
	require.NoError(t, err)
	assert.Equal(t, "new", string(value))
	stored, err := p.writer.PutIfAbsent(context.Background(), partition, []byte("e"), nil)
	require.ErrorIs(t, err, rowcache.ErrNotPublished)
	assert.True(t, stored)
	assert.Equal(t, "abcd", p.held(), "nobody else can know yet")

	p.a.proxy.Heal()
	p.a.sync()
	assert.Equal(t, "acd", p.held())
}

func TestPastTheQueuesBoundTheOthersForgetTheTable(t *testing.T) {
	t.Parallel()
	p := newPair(t, "t", rowcache.TableOptions{})
	p.a.cut()
	for i := range 200 {
		require.ErrorIs(t, p.writer.Invalidate(ended(), fmt.Appendf(nil, "%030000d", i), rowcache.Range{}), rowcache.ErrNotPublished)
	}
	p.a.proxy.Heal()
	p.a.sync()
	assert.Empty(t, p.held())
}

func TestNoCallHangsOnASilentServerAndCloseSaysWhatIsLeft(t *testing.T) {
	t.Parallel()
	s := natstest.NewServer(t)
	db := new(database)
	proxy := natstest.NewProxy(t, s)
	plane, err := natsplane.Open(t.Context(), natstest.Connect(t, proxy.URL()), natsplane.Options{MaxLag: longLag})
	require.NoError(t, err)
	m := (&node{Plane: plane, t: t}).users(db, 1, 2)
	proxy.Stall()
	defer proxy.Heal()
	require.ErrorIs(t, m.Invalidate(ended(), 1), rowcache.ErrNotPublished)

	var calls sync.WaitGroup
	calls.Go(func() { assert.ErrorIs(t, m.Put(context.Background(), 1, "new"), rowcache.ErrNotPublished) })
	calls.Go(func() { assert.Error(t, plane.Sync(context.Background())) })
	err = plane.Close()
	calls.Wait()
	require.ErrorIs(t, err, rowcache.ErrNotPublished)
	require.ErrorContains(t, err, `to tables ["users"]`)

	db.set(2, "new")
	assert.Equal(t, "new", m.get(2), "it reads through")
	require.ErrorIs(t, m.Delete(t.Context(), 2), rowcache.ErrNotPublished)
	require.ErrorIs(t, plane.Sync(t.Context()), rowcache.ErrClosed)
	require.NoError(t, plane.Close())
}

func TestCloseDrainsTheQueue(t *testing.T) {
	t.Parallel()
	p := newPair(t, "t", rowcache.TableOptions{})
	p.a.cut()
	require.ErrorIs(t, p.writer.InvalidateAll(ended()), rowcache.ErrNotPublished)
	p.a.proxy.Heal()
	require.NoError(t, p.a.Close())
	assert.Empty(t, p.held())
}

func TestAPublishersKeysCountOnlyWithTheMapsType(t *testing.T) {
	t.Parallel()
	n := newNode(t, natstest.NewServer(t), longLag)
	m := n.users(new(database), 1, 2)
	same, err := typed.NewPublisher[int64, struct{}](n.Plane, "users")
	require.NoError(t, err)
	require.NoError(t, same.Invalidate(t.Context(), 1, typed.Range[struct{}]{}))
	n.sync()
	assert.Equal(t, []bool{false, true}, []bool{m.holds(1), m.holds(2)})

	other, err := typed.NewPublisher[string, struct{}](n.Plane, "users")
	require.NoError(t, err)
	require.NoError(t, other.Invalidate(t.Context(), "2", typed.Range[struct{}]{}))
	n.sync()
	assert.False(t, m.holds(2))
	assert.Contains(t, n.log.String(), "other key types")
}

func TestALatePutDoesNotUndoAnotherInstancesChange(t *testing.T) {
	t.Parallel()
	s := natstest.NewServer(t)
	db := new(database)
	a, b := newNode(t, s, longLag), newNode(t, s, longLag)
	slow, quick := a.users(db), b.users(db)
	db.set(1, "first")
	db.set(1, "second")
	require.NoError(t, quick.Put(t.Context(), 1, "second"))
	a.sync()
	require.NoError(t, slow.Put(t.Context(), 1, "first"))
	assert.Equal(t, "second", slow.get(1))

	// However long ago the other change was, and even if this map never heard of it.
	late := a.users(db)
	require.NoError(t, late.Put(t.Context(), 1, "first"))
	assert.Equal(t, "second", late.get(1))
}

func TestRacingPutsLeaveNoMapStale(t *testing.T) {
	t.Parallel()
	n := newNode(t, natstest.NewServer(t), longLag)
	db := new(database)
	maps := []users{n.users(db), n.users(db), n.users(db)}
	const keys = 200
	var writers sync.WaitGroup
	for i, m := range maps {
		writers.Go(func() {
			for key := range int64(keys) {
				db.set(key, fmt.Sprint(i))
				assert.NoError(t, m.Put(t.Context(), key, fmt.Sprint(i)))
			}
		})
	}
	writers.Wait()
	n.sync()
	for key := range int64(keys) {
		want, _ := db.load(t.Context(), key)
		for _, m := range maps {
			require.Equal(t, want, m.get(key), "key %d", key)
		}
	}
}
