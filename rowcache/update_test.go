package rowcache_test

import (
	"context"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/anishathalye/porcupine"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

var noOptions = rowcache.TableOptions{}

// appendPlus is an update whose result tells how many times it was made.
func appendPlus(value []byte, _ bool) (rowcache.Edit, error) {
	return rowcache.Edit{Op: rowcache.OpPut, Value: append(value, '+')}, nil
}

func (s *scene) update(ctx context.Context, f func([]byte, bool) (rowcache.Edit, error)) error {
	return s.table.Update(ctx, scenePart, []byte("k"), f)
}

func TestUpdateMakesTheEditThatItsFunctionReturns(t *testing.T) {
	eachScene(t, sceneKinds, noOptions, func(t *testing.T, s *scene) {
		edit := func(want string, e rowcache.Edit, err error) error {
			return s.update(ctx, func(value []byte, found bool) (rowcache.Edit, error) {
				require.Equal(t, want != "", found)
				require.Equal(t, want, string(value))
				clear(value)
				return e, err
			})
		}
		put := rowcache.Edit{Op: rowcache.OpPut, Value: []byte("new")}
		s.seed("k")
		require.NoError(t, edit("oldk", rowcache.Edit{}, nil))
		require.Equal(t, errScene, edit("oldk", put, errScene))
		require.ErrorContains(t, edit("oldk", rowcache.Edit{Op: rowcache.OpDeleteRange}, nil), "Op is 3")
		require.ErrorContains(t, edit("oldk", rowcache.Edit{Op: rowcache.OpPut, TTL: -1}, nil), "TTL")
		require.PanicsWithValue(t, errScene, func() {
			_ = s.update(ctx, func([]byte, bool) (rowcache.Edit, error) { panic(errScene) })
		})
		require.NoError(t, edit("oldk", rowcache.Edit{Op: rowcache.OpDelete}, nil))
		require.NoError(t, edit("", put, nil))
		require.NoError(t, s.update(ctx, appendPlus))
		require.Equal(t, "new+", s.value("k"))
		require.ErrorIs(t, s.table.Update(ctx, scenePart, make([]byte, 1<<16), appendPlus), rowcache.ErrTooLarge)
		s.flush()
		if s.kind != scenePlain {
			require.Equal(t, []row{{Key: "k", Value: "new+"}}, s.truth(span{}))
		}
		require.NoError(t, s.cache.CheckIdle())
	})
}

func TestUpdateRunsAgainAfterAnyWriteToItsRowAndNoOther(t *testing.T) {
	for name, c := range map[string]struct {
		writes []rowcache.Mutation
		want   string
		calls  int
	}{
		"put":          {[]rowcache.Mutation{scenePut("k", "new")}, "new+", 2},
		"delete":       {[]rowcache.Mutation{sceneDelete("k")}, "+", 2},
		"range delete": {[]rowcache.Mutation{sceneDeleteRange("a", "z")}, "+", 2},
		"batch":        {scenePuts("new", "a", "k"), "newk+", 2},
		"neighbours":   {[]rowcache.Mutation{scenePut("k\x00", ""), sceneDeleteRange("", "k")}, "oldk+", 1},
	} {
		t.Run(name, func(t *testing.T) {
			eachScene(t, sceneKinds, noOptions, func(t *testing.T, s *scene) {
				s.seed("k")
				calls := 0
				require.NoError(t, s.update(ctx, func(value []byte, found bool) (rowcache.Edit, error) {
					calls++
					if calls == 1 {
						s.write(c.writes...)
					}
					s.flush()
					if s.kind != scenePlain {
						evictAll(s.cache)
					}
					return appendPlus(value, found)
				}))
				require.Equal(t, c.want, s.value("k"))
				require.Equal(t, c.calls, calls)
			})
		})
	}
}

func TestUpdateThatAlwaysLosesEndsWithItsContext(t *testing.T) {
	eachBubble(t, sceneKinds, noOptions, func(t *testing.T, s *scene) {
		bounded, cancel := context.WithTimeout(ctx, time.Minute)
		defer cancel()
		require.ErrorIs(t, s.update(bounded, func(value []byte, found bool) (rowcache.Edit, error) {
			pass(7 * time.Second)
			s.write(scenePut("k", string(value)+"x"))
			return appendPlus(value, found)
		}), context.DeadlineExceeded)
		// Each of its writes waits out a lease that is twice what the try before took.
		require.Equal(t, "xxxx", s.value("k"))
	})
}

func TestUpdateDoesNotReviveARowThatExpiredMeanwhile(t *testing.T) {
	eachBubble(t, []sceneKind{scenePlain}, forAMinute, func(t *testing.T, s *scene) {
		s.seed("k")
		require.NoError(t, s.update(ctx, func(value []byte, found bool) (rowcache.Edit, error) {
			pass(time.Minute)
			return appendPlus(value, found)
		}))
		require.Equal(t, "+", s.value("k"))
	})
}

func TestNoWritePassesAnUpdateOnItsWayToTheSource(t *testing.T) {
	eachBubble(t, sceneSourced[:2], noOptions, func(t *testing.T, s *scene) {
		s.seed("k")
		reached, resume := s.pause(memsource.BeforeWrite)
		updated := sceneStart(func() error { return s.update(ctx, appendPlus) })
		<-reached
		hasty, cancel := context.WithTimeout(ctx, time.Second)
		defer cancel()
		require.ErrorIs(t, s.table.Put(hasty, scenePart, []byte("k"), []byte("hasty")), context.DeadlineExceeded)
		put := sceneStart(func() error { return write(ctx, s.table, scenePut("k", "later")) })
		s.write(scenePut("other", "v"))
		synctest.Wait()
		require.Empty(t, put)
		resume()
		require.NoError(t, <-updated)
		require.NoError(t, <-put)
		require.Equal(t, "later", s.value("k"))
		s.scan(span{})
	})
}

func TestUpdateWhoseWriteFailsIsNotRepeated(t *testing.T) {
	eachScene(t, sceneSourced[:2], noOptions, func(t *testing.T, s *scene) {
		s.on(memsource.AfterWrite, func() error { return errScene })
		require.ErrorIs(t, s.update(ctx, appendPlus), errScene)
		stored, err := s.table.PutIfAbsent(ctx, scenePart, nil, nil)
		require.ErrorIs(t, err, errScene)
		require.False(t, stored)
		require.Equal(t, "+", s.value("k"))
	})
}

// A swapCall sets a row, and may have seen what it held. An id of zero stands for no row.
type swapCall struct {
	row, saw, set int
	blind         bool
}

var swapModel = porcupine.Model{
	Init: func() any { return 0 },
	Step: func(state, input, _ any) (bool, any) {
		call := input.(swapCall)
		return call.blind || call.saw == state, call.set
	},
}

func (r *registers) swap(c *rowcache.Cache, id int) (call swapCall, err error) {
	call = swapCall{row: rand.IntN(len(r.rows)), set: id}
	at := r.rows[call.row]
	switch rand.IntN(8) {
	case 0:
		call.blind = true
		return call, r.table.Put(ctx, at.partition, at.key, liveValue(id))
	case 1:
		var b rowcache.Batch
		b.DeleteRange(r.table, at.partition, pointOf(at.key))
		b.Put(r.table, []byte("a first partition"), nil, nil)
		if rand.IntN(8) == 0 { // too large for a memtable
			b.Put(r.table, []byte("a large row"), nil, make([]byte, 70<<10))
		}
		call.blind, call.set = true, 0
		return call, c.Apply(ctx, &b)
	}
	return call, r.table.Update(r.t.Context(), at.partition, at.key, func(value []byte, found bool) (rowcache.Edit, error) {
		call.saw = 0
		if found {
			call.saw = liveID(value)
		}
		runtime.Gosched()
		call.set = id
		switch id % 5 {
		case 0:
			call.set = call.saw
			return rowcache.Edit{}, nil
		case 1:
			call.set = 0
			return rowcache.Edit{Op: rowcache.OpDelete}, nil
		}
		return rowcache.Edit{Op: rowcache.OpPut, Value: liveValue(id)}, nil
	})
}

func TestConcurrentUpdatesAreLinearizableBesidePutsAndBatches(t *testing.T) {
	for _, kind := range sceneKinds {
		t.Run(string(kind), func(t *testing.T) {
			s := &scene{t: t, kind: kind, cache: newCache(t, twoShards), source: yieldingSource()}
			s.open(rowcache.TableOptions{TTL: time.Hour})
			r := registers{t: t, table: s.table, rows: liveRows(6)[3:]}
			stop := meanwhile(func(int) {
				stirVersions(t, s.cache)
				if kind != scenePlain {
					s.cache.Evict(2)
				}
			})
			histories := make([][]porcupine.Operation, 5)
			var clients sync.WaitGroup
			for client := range histories {
				clients.Go(func() {
					for range fewerIfShort(500) {
						began := r.clock.Add(1)
						call, err := r.swap(s.cache, int(began))
						histories[client] = append(histories[client], porcupine.Operation{Input: call, Call: began, Return: r.clock.Add(1)})
						assert.NoError(t, err)
					}
				})
			}
			clients.Wait()
			stop()
			for row := range r.rows {
				history := slices.DeleteFunc(slices.Concat(histories...), func(op porcupine.Operation) bool { return op.Input.(swapCall).row != row })
				require.True(t, porcupine.CheckOperations(swapModel, history), "row %d: %v", row, history)
			}
			s.flush()
			require.NoError(t, s.cache.CheckIdle())
		})
	}
}

func TestConcurrentIncrementsAllCountAndOnePutIfAbsentWins(t *testing.T) {
	eachScene(t, sceneKinds, noOptions, func(t *testing.T, s *scene) {
		const clients, rounds = 8, 100
		var wins [rounds]atomic.Int32
		var all sync.WaitGroup
		for client := range clients {
			all.Go(func() {
				for round := range rounds {
					assert.NoError(t, s.update(ctx, func(value []byte, found bool) (rowcache.Edit, error) {
						runtime.Gosched()
						return appendPlus(value, found)
					}))
					stored, err := s.table.PutIfAbsent(ctx, scenePart, []byte(sceneKey(round)), number(client))
					assert.NoError(t, err)
					if stored {
						wins[round].Add(1)
						assert.Equal(t, string(number(client)), s.value(sceneKey(round)))
					}
				}
			})
		}
		all.Wait()
		require.Len(t, s.value("k"), clients*rounds)
		for round := range wins {
			require.EqualValues(t, 1, wins[round].Load())
		}
	})
}
