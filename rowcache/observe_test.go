package rowcache_test

import (
	"bytes"
	"context"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

func (s *scene) observe(begin func([]rowcache.Mutation) func()) (stop func()) {
	stop, err := s.table.Observe(ctx, begin)
	require.NoError(s.t, err)
	return stop
}

// tale returns what an observer is told of a change, and what it sees of the key k in
// its two calls.
func (s *scene) tale(change func() error) (told []string) {
	see := func() {
		rows, err := s.snapshot().read(rowcache.Bypass(ctx), byGet, scenePart, pointOf([]byte("k")))
		switch {
		case err != nil:
			told = append(told, "error")
		case len(rows) == 0:
			told = append(told, "none")
		default:
			told = append(told, rows[0].Value)
		}
	}
	ops := [...]string{"", "put", "delete", "delete range", "invalidate", "invalidate all"}
	defer s.observe(func(mutations []rowcache.Mutation) func() {
		for _, m := range mutations {
			assert.Equal(s.t, "t", m.Table)
			told = append(told, ops[m.Op]+" "+string(m.Partition)+"/"+string(m.Key)+"-"+string(m.End))
		}
		see()
		return see
	})()
	require.NoError(s.t, change())
	return told
}

func TestAnObserverIsToldBeforeAChangeShowsAndAfter(t *testing.T) {
	eachScene(t, sceneKinds, noOptions, func(t *testing.T, s *scene) {
		key := []byte("k")
		value := []byte("new")
		other := openTable(t, s.cache, "other", nil)
		expect := func(change func() error, want ...string) {
			t.Helper()
			s.write(scenePut("k", "old"))
			s.flush()
			require.Equal(t, want, s.tale(change))
		}
		expect(func() error { return s.table.Put(ctx, scenePart, key, value) }, "put p/k-", "old", "new")
		expect(func() error { return s.table.PutFor(ctx, scenePart, key, value, time.Hour) }, "put p/k-", "old", "new")
		expect(func() error { return s.update(ctx, appendPlus) }, "put p/k-", "old", "old+")
		expect(func() error { return s.table.Delete(ctx, scenePart, key) }, "delete p/k-", "old", "none")
		expect(func() error {
			var b rowcache.Batch
			b.DeleteRange(s.table, scenePart, sceneSpan("a", "z"))
			b.DeleteRange(s.table, scenePart, sceneSpan("z", "a"))
			if s.kind == scenePlain {
				b.Put(other, scenePart, key, nil)
			}
			b.Put(s.table, []byte("q"), nil, nil)
			return s.cache.Apply(ctx, &b)
		}, "delete range p/a-z", "put q/-", "old", "none")

		op, after := "invalidate", "theirs"
		if s.kind == scenePlain {
			op, after = "delete range", "none"
		}
		outside := func(invalidate func() error) func() error {
			return func() error {
				s.source.Commit(scenePut("k", "theirs"))
				return invalidate()
			}
		}
		expect(outside(func() error { return s.table.Invalidate(ctx, scenePart, sceneSpan("k", "")) }), op+" p/k-", "old", after)
		expect(outside(func() error { return s.table.InvalidateAll(ctx) }), "invalidate all /-", "old", after)
		expect(func() error {
			evictAll(s.cache)
			s.value("k")
			return other.Put(ctx, scenePart, key, nil)
		})
		expect(func() error { return s.table.Drop(ctx) }, "invalidate all /-", "old", "error")
	})
}

func TestAnObserverIsToldOfALoadedRow(t *testing.T) {
	s := newScene(t, smallest, scenePlain)
	s.seed("k")
	file := saved(t, s.cache)
	s = s.restarted(noOptions)
	require.Equal(t, []string{"put p/k-", "none", "oldk"}, s.tale(func() error {
		_, err := s.cache.Load(ctx, bytes.NewReader(file), rowcache.LoadOptions{})
		return err
	}))
}

func TestAnObserverIsToldOfAFeedsTransactionsAndSuspension(t *testing.T) {
	withFeed(t, func(t *testing.T, f *followed) {
		f.scan(span{})
		require.Equal(t, []string{"put p/k-", "oldk", "mine"}, f.tale(func() error { return write(ctx, f.table, scenePut("k", "mine")) }))
		f.commit(sceneDelete("k"))
		require.Equal(t, []string{"delete p/k-", "mine", "none"}, f.tale(f.follow))
		f.commit(scenePut("k", "lost"))
		told := f.tale(func() error {
			f.feed.Suspend()
			return nil
		})
		require.Equal(t, []string{"invalidate all /-", "none", "lost"}, append(told[:2:2], told[len(told)-1]))
	})
}

func TestAnObserverHearsTheEndOfAFailedWrite(t *testing.T) {
	s := newScene(t, smallest, sceneMirror)
	s.write(scenePut("k", "old"))
	s.on(memsource.AfterWrite, func() error { return errScene })
	require.Equal(t, []string{"put p/k-", "old", "new"}, s.tale(func() error {
		require.ErrorIs(t, write(ctx, s.table, scenePut("k", "new")), errScene)
		return nil
	}))
}

func TestObserveWaitsForTheChangesThatBeganBeforeIt(t *testing.T) {
	eachBubble(t, justMirror, noOptions, func(t *testing.T, s *scene) {
		reached, resume := s.pause(memsource.BeforeWrite)
		put := sceneStart(func() error { return write(ctx, s.table, scenePut("k", "new")) })
		<-reached
		hasty, cancel := context.WithTimeout(ctx, time.Second)
		defer cancel()
		_, err := s.table.Observe(hasty, func([]rowcache.Mutation) func() { panic("its Observe failed") })
		require.ErrorIs(t, err, context.DeadlineExceeded)

		calls := 0
		observing := sceneStart(func() func() {
			return s.observe(func([]rowcache.Mutation) func() {
				calls++
				return nil
			})
		})
		synctest.Wait()
		s.write(scenePut("later", "v"))
		synctest.Wait()
		require.Empty(t, observing)
		resume()
		require.NoError(t, <-put)
		stop := <-observing
		stop()
		stop()
		s.write(scenePut("unheard", "v"))
		require.Equal(t, 1, calls)
	})
}

func TestAnObserversPanicIsLoggedAndStopsNoChange(t *testing.T) {
	eachScene(t, sceneKinds, noOptions, func(t *testing.T, s *scene) {
		log := captureLog(t)
		open := 0
		s.observe(func([]rowcache.Mutation) func() {
			open++
			return func() { open-- }
		})
		for i, begin := range []func([]rowcache.Mutation) func(){
			func([]rowcache.Mutation) func() { panic(errScene) },
			func([]rowcache.Mutation) func() { return func() { panic(errScene) } },
		} {
			stop := s.observe(begin)
			require.NoError(t, s.update(ctx, appendPlus))
			stop()
			require.Zero(t, open)
			require.Equal(t, "++"[:i+1], s.value("k"))
		}
		require.Equal(t, 2, strings.Count(log.String(), "an observer panicked"))
		s.flush()
		require.NoError(t, s.cache.CheckIdle())
		require.NoError(t, s.table.Drop(ctx))
	})
}

// What a user of Observe relies on: if it has heard of nothing, nothing has changed.
func TestConcurrentWritesNeverSlipPastAnObserver(t *testing.T) {
	eachScene(t, sceneKinds, noOptions, func(t *testing.T, s *scene) {
		var writes atomic.Int64
		for range 2 {
			defer meanwhile(func(int) {
				assert.NoError(t, s.table.Put(ctx, scenePart, []byte("k"), number(int(writes.Add(1)))))
			})()
		}
		var observers sync.WaitGroup
		for range 2 {
			observers.Go(func() {
				for range fewerIfShort(1000) {
					var begun, ended atomic.Int32
					stop := s.observe(func([]rowcache.Mutation) func() {
						begun.Add(1)
						return func() { ended.Add(1) }
					})
					over := ended.Load()
					before := s.value("k")
					runtime.Gosched()
					assert.True(t, s.value("k") == before || begun.Load() > over)
					stop()
				}
			})
		}
		observers.Wait()
	})
}
