package typed_test

import (
	"cmp"
	"context"
	"errors"
	"math"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed"
)

var errDown = errors.New("the database is down")

// A span is the first and the last moment at which something may expire.
type span struct{ first, last time.Time }

func spanOf(now time.Time, least, most time.Duration) span {
	if most == 0 {
		least, most = math.MaxInt64, math.MaxInt64
	}
	return span{now.Add(least), now.Add(most)}
}

func sooner(a, b time.Time) time.Time {
	if a.Before(b) {
		return a
	}
	return b
}

// A held is what the model knows that the map has of a key. A value of zero is "not found".
type held struct {
	value     int
	stored    time.Time
	ttl, idle span
}

func (h *held) expires() span {
	return span{sooner(h.ttl.first, h.idle.first), sooner(h.ttl.last, h.idle.last)}
}

// An agingModel predicts, for one caller, each answer of a map and each call of its loader.
type agingModel struct {
	t       *rapid.T
	o       typed.MapOptions[int, int]
	m       *typed.Map[int, int]
	db      map[int]int
	held    map[int]*held
	down    bool
	loads   int
	stale   int64
	version int
}

func (a *agingModel) load(_ context.Context, key int) (int, error) {
	a.loads++
	switch {
	case a.down:
		return 0, errDown
	case a.db[key] == 0:
		return 0, typed.ErrNotFound
	}
	return a.db[key], nil
}

func ttlOfValue(_, value int) time.Duration {
	return []time.Duration{0, 2 * time.Second, 9 * time.Second, 30 * time.Second, -1}[value%5]
}

func (a *agingModel) idleFromNow() span {
	return spanOf(time.Now(), a.o.IdleTTL, a.o.IdleTTL+a.o.IdleTTL/64)
}

func (a *agingModel) store(key, value int, own time.Duration) {
	ttl := a.o.TTL
	switch {
	case value == 0 && a.o.Load == nil && a.o.NotFoundTTL == 0:
		delete(a.held, key)
		return
	case value == 0:
		ttl = cmp.Or(a.o.NotFoundTTL, ttl, time.Minute)
	case a.o.TTLOf != nil:
		ttl = cmp.Or(ttlOfValue(key, value), ttl, -1)
	}
	h := &held{value: value, stored: time.Now(), idle: a.idleFromNow()}
	h.ttl = spanOf(h.stored, ttl-time.Duration(float64(ttl)*a.o.TTLJitter), ttl)
	switch {
	case own != 0:
		h.ttl = spanOf(h.stored, own, own)
	case ttl < 0:
		h.ttl = span{h.stored, h.stored}
	}
	a.held[key] = h
}

func (a *agingModel) get(key int) {
	t := a.t
	now := time.Now()
	h := a.held[key]
	before := a.loads
	var cause error
	ctx := rowcache.TrackStale(context.Background(), func(err error) { cause = err })
	value, found, err := a.m.GetOrLoad(ctx, key, func(ctx context.Context, key int) (int, error) {
		defer func() { before = -1 }()
		return a.load(ctx, key)
	})
	synctest.Wait() // for a refresh
	require.Equal(t, value != 0, found)
	if before >= 0 {
		require.NoError(t, cmp.Or(err, cause))
		require.True(t, h != nil && now.Before(h.expires().last), "a hit on what has expired")
		require.Equal(t, h.value, value)
		h.idle = a.idleFromNow()
		a.checkRefresh(key, h, a.loads > before)
		return
	}
	require.False(t, h != nil && now.Before(h.expires().first), "a load of what has not expired")
	grace := a.o.StaleIfError
	switch {
	case !a.down:
		require.NoError(t, cmp.Or(err, cause))
		require.Equal(t, a.db[key], value)
		a.store(key, value, 0)
	case err != nil:
		require.ErrorIs(t, err, errDown)
		require.False(t, h != nil && (h.value != 0 || a.o.Load != nil) && now.Before(h.expires().first.Add(grace)), "an error, beside a value in its grace")
	default:
		require.ErrorIs(t, cause, errDown)
		require.True(t, h != nil && now.Before(h.expires().last.Add(grace)), "a value past its grace")
		require.Equal(t, h.value, value)
		a.stale++
	}
}

// checkRefresh follows a hit. After a refresh that failed, the next may be backing off.
func (a *agingModel) checkRefresh(key int, h *held, refreshed bool) {
	due := a.o.RefreshAfter > 0 && time.Since(h.stored) >= a.o.RefreshAfter
	require.False(a.t, refreshed && !due, "a refresh of a young value")
	if refreshed && !a.down {
		a.store(key, a.db[key], 0)
	}
	if a.o.StaleIfError == 0 && a.o.TTLOf == nil { // the database is then never down, and each value is kept
		require.Equal(a.t, due, refreshed, "no refresh of an old value")
	}
}

func (a *agingModel) checkTimeLeft(key int) {
	left, found, err := a.m.TimeLeft(key)
	require.NoError(a.t, err)
	h := a.held[key]
	now := time.Now()
	if !found {
		require.False(a.t, h != nil && h.value != 0 && now.Before(h.expires().first.Add(a.o.StaleIfError)), "a value is missing")
		return
	}
	require.True(a.t, h != nil && h.value != 0)
	e := h.expires()
	if left == math.MaxInt64 {
		require.Greater(a.t, e.first.Sub(now), 24*time.Hour)
	} else {
		require.WithinRange(a.t, now.Add(left), e.first, e.last)
	}
}

func (a *agingModel) step(op, key int, d time.Duration) {
	ctx := context.Background()
	a.version++
	a.t.Logf("op %d on key %d, %v", op, key, d)
	switch op {
	case 0, 1, 2, 3:
		a.get(key)
	case 4, 5:
		time.Sleep(d)
	case 6:
		a.db[key] = a.version * min(a.version%4, 1)
	case 7:
		require.NoError(a.t, a.m.Put(ctx, key, a.version))
		a.store(key, a.version, 0)
	case 8:
		require.NoError(a.t, a.m.PutFor(ctx, key, a.version, d))
		a.store(key, a.version, d)
	case 9:
		require.NoError(a.t, a.m.Invalidate(ctx, key))
		delete(a.held, key)
	case 10:
		a.down = !a.down && a.o.StaleIfError > 0
	case 11:
		err := a.m.Refresh(ctx, key)
		require.Equal(a.t, a.down || a.o.Load == nil, err != nil, "%v", err)
		if err == nil {
			a.store(key, a.db[key], 0)
		}
	}
	a.checkTimeLeft(key)
}

// TestSimulationOfAMapsClock runs random mixes of the options for expiry, against a model that predicts
// each answer, each load and TimeLeft.
func TestSimulationOfAMapsClock(t *testing.T) {
	seconds := func(rt *rapid.T, label string, choices ...time.Duration) time.Duration {
		return rapid.SampledFrom(choices).Draw(rt, label) * time.Second
	}
	rapid.Check(t, func(rt *rapid.T) {
		rapid.SyncTest(rt, func(rt *rapid.T) {
			a := &agingModel{t: rt, db: map[int]int{0: 1, 1: 2}, held: map[int]*held{}}
			a.o = typed.MapOptions[int, int]{
				Memory: 1 << 20, TTL: seconds(rt, "TTL", 0, 10), NotFoundTTL: seconds(rt, "NotFoundTTL", 0, 2, 6), IdleTTL: seconds(rt, "IdleTTL", 0, 5),
				StaleIfError: seconds(rt, "StaleIfError", 0, 7), TTLJitter: rapid.SampledFrom([]float64{0, 0.25}).Draw(rt, "TTLJitter"),
			}
			if rapid.Bool().Draw(rt, "TTLOf") {
				a.o.TTLOf = ttlOfValue
			}
			if rapid.Bool().Draw(rt, "Load") {
				a.o.Load = a.load
				a.o.RefreshAfter = seconds(rt, "RefreshAfter", 0, 4)
			}
			var err error
			a.m, err = typed.NewMap(a.o)
			require.NoError(rt, err)
			defer func() { require.NoError(rt, a.m.Close()) }()
			for range rapid.IntRange(20, 120).Draw(rt, "steps") {
				n := rapid.Uint32().Draw(rt, "step") * 0x9E3779B1 >> 8
				a.step(int(n%12), int(n/12%3), time.Duration(1+n/36%8)*time.Second/2)
			}
			require.Equal(rt, a.stale, a.m.Cache().Stats().StaleReads)
		})
	})
}
