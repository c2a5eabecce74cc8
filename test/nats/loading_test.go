package nats_test

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/test/nats/natstest"
)

var errDown = errors.New("the database is down")

// A loadingMap has all the options that keep a row or bring one back.
type loadingMap struct {
	users
	db    database
	down  atomic.Bool
	calls atomic.Int64
}

func (n *node) loadingMap(ttl time.Duration) *loadingMap {
	l := new(loadingMap)
	m, err := typed.NewMap(typed.MapOptions[int64, string]{
		Name: "users", Backplane: n.Plane, Memory: 4 << 20, LoadMany: l.loadMany,
		TTL: time.Hour, IdleTTL: time.Hour, StaleIfError: time.Hour, TTLOf: func(int64, string) time.Duration { return ttl },
	})
	require.NoError(n.t, err)
	n.t.Cleanup(func() { require.NoError(n.t, m.Close()) })
	l.users = users{m, n.t}
	l.db.set(1, "old")
	eventually(n.t, "the key is held", func() bool {
		l.get(1)
		_, held, err := m.TimeLeft(1)
		return held && err == nil
	})
	return l
}

func (l *loadingMap) loadMany(ctx context.Context, keys []int64) (map[int64]string, error) {
	l.calls.Add(1)
	if l.down.Load() {
		return nil, errDown
	}
	values := map[int64]string{}
	for _, key := range keys {
		if value, _ := l.db.load(ctx, key); value != "" {
			values[key] = value
		}
	}
	return values, nil
}

func (l *loadingMap) requireEveryReadFails() {
	ctx := l.t.Context()
	l.down.Store(true)
	_, _, err := l.Get(ctx, 1)
	require.ErrorIs(l.t, err, errDown)
	_, _, err = l.GetOrLoad(ctx, 1, func(context.Context, int64) (string, error) { return "", errDown })
	require.ErrorIs(l.t, err, errDown)
	_, err = l.GetMany(ctx, []int64{1, 2})
	require.ErrorIs(l.t, err, errDown)
	require.ErrorIs(l.t, l.Refresh(ctx, 1), errDown)
	require.False(l.t, l.holds(1))
}

func (l *loadingMap) suspend(n *node) {
	n.cut()
	eventually(l.t, "it is suspended", func() bool { return l.stats().Suspended })
}

func TestNoReadFallsBackOnARowThatIsInvalidatedOrNotTrusted(t *testing.T) {
	t.Parallel()
	s := natstest.NewServer(t)
	for _, ttl := range []time.Duration{time.Microsecond, time.Hour} {
		n := newNode(t, s, longLag)
		l := n.loadingMap(ttl)
		publisher, err := typed.NewPublisher[int64, struct{}](n.Plane, "users")
		require.NoError(t, err)
		require.NoError(t, publisher.Invalidate(t.Context(), 1, typed.Range[struct{}]{}))
		n.sync()
		l.requireEveryReadFails()

		n = newNode(t, s, shortLag)
		l = n.loadingMap(ttl)
		l.suspend(n)
		l.requireEveryReadFails()
	}
}

func TestALoadIsNotStoredIfAMessageArrivesMeanwhile(t *testing.T) {
	t.Parallel()
	n := newNode(t, natstest.NewServer(t), longLag)
	db := new(database)
	reader, writer := n.users(db), n.users(db)
	_, _, err := reader.GetOrLoad(t.Context(), 1, func(ctx context.Context, key int64) (string, error) {
		db.set(key, "new")
		return "old", errors.Join(writer.Invalidate(ctx, key), n.Sync(ctx))
	})
	require.NoError(t, err)
	assert.Equal(t, "new", reader.get(1))
}

func TestARefreshDuringASuspensionOutlastsIt(t *testing.T) {
	t.Parallel()
	n := newNode(t, natstest.NewServer(t), shortLag)
	l := n.loadingMap(time.Hour)
	l.suspend(n)
	l.db.set(1, "new")
	require.NoError(t, l.Refresh(t.Context(), 1))
	n.proxy.Heal()
	n.sync()
	assert.Equal(t, "new", l.get(1))
}

func TestASuspendedMapLoadsManyInOneCall(t *testing.T) {
	t.Parallel()
	n := newNode(t, natstest.NewServer(t), shortLag)
	l := n.loadingMap(time.Hour)
	l.suspend(n)
	l.db.set(1, "new")
	l.db.set(3, "three")
	l.calls.Store(0)
	values, err := l.GetMany(t.Context(), []int64{1, 2, 3, 1})
	require.NoError(t, err)
	assert.Equal(t, map[int64]string{1: "new", 3: "three"}, values)
	assert.EqualValues(t, 1, l.calls.Load())

	lookups := []typed.Lookup[int64, struct{}, string]{{Partition: 1}, {Partition: 2}, {Partition: 3}}
	require.NoError(t, l.Cache().View(t.Context(), func(s *rowcache.Snapshot) error { return l.Table().At(s).GetMany(t.Context(), lookups) }))
	assert.Equal(t, []string{"new", "", "three"}, []string{lookups[0].Value, lookups[1].Value, lookups[2].Value})
	assert.EqualValues(t, 2, l.calls.Load(), "also in a snapshot")
}

func TestAMapsPutWaitsForNATSOnlyUnderItsContext(t *testing.T) {
	t.Parallel()
	n := newNode(t, natstest.NewServer(t), longLag)
	db := new(database)
	users := n.users(db, 1)
	db.set(1, "new")
	n.cut()
	err := users.Put(ended(), 1, "new")
	require.ErrorIs(t, err, rowcache.ErrNotPublished)
	require.ErrorIs(t, err, context.Canceled)
	assert.Equal(t, "new", users.get(1))
	n.proxy.Heal()
	n.sync()
}
