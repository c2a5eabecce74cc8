package rowcache_test

import (
	"context"
	"fmt"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

var sceneWrites = map[string]rowcache.Mutation{
	"Put": scenePut("k", "new"), "Delete": sceneDelete("k"), "DeleteRange": sceneDeleteRange("j", "l"),
}

func TestWritersToAKeyTakeTurnsAndTheLastValueStaysCached(t *testing.T) {
	for moment, when := range map[memsource.Moment]string{memsource.AfterWrite: "after", memsource.BeforeWrite: "before"} {
		for name, slow := range sceneWrites {
			t.Run(name+" paused "+when+" its commit", func(t *testing.T) {
				eachBubble(t, justMirror, noOptions, func(t *testing.T, s *scene) {
					s.seed("a", "k", "z")
					s.scan(span{})
					reached, resume := s.pause(moment)
					results := []<-chan error{sceneStart(func() error { return write(ctx, s.table, slow) })}
					<-reached
					for _, value := range []string{"second", "third", "last"} {
						results = append(results, sceneStart(func() error { return write(ctx, s.table, scenePut("k", value)) }))
						synctest.Wait()
						require.Empty(t, results[len(results)-1])
					}
					s.write(scenePut("z", "another key does not wait"))
					resume()
					for _, result := range results {
						require.NoError(t, <-result)
					}

					require.Equal(t, "last", s.value("k"))
					require.Zero(t, s.scan(span{}))
					assert.NoError(t, s.cache.CheckIdle())
				})
			})
		}
	}
}

func TestFailedWriteIsForgotten(t *testing.T) {
	for moment, outcome := range map[memsource.Moment]string{memsource.BeforeWrite: "refused", memsource.AfterWrite: "committed"} {
		for name, m := range sceneWrites {
			t.Run(name+" "+outcome, func(t *testing.T) {
				s := newScene(t, smallest, sceneSnapshotting)
				s.seed("a", "k", "z")
				s.scan(span{})
				before := s.snapshot()
				s.on(moment, func() error { return errScene })
				require.ErrorIs(t, write(ctx, s.table, m), errScene)

				assert.Equal(t, []string{"a", "i", "l", "z"}, s.known("a", "i", "k", "l", "z"))
				assert.Equal(t, 1, s.get("k"))
				s.scan(span{})
				s.requireView(before)
			})
		}
	}
}

func TestFailedBatchIsForgottenInEveryPartition(t *testing.T) {
	s := newScene(t, rowcache.Options{Memory: 4 * mib, Shards: 4}, sceneMirror)
	fill := func(value string) error {
		var b rowcache.Batch
		for p := range 20 {
			b.Put(s.table, number(p), nil, []byte(value))
		}
		return s.cache.Apply(ctx, &b)
	}
	require.NoError(t, fill("old"))
	s.on(memsource.AfterWrite, func() error { return context.DeadlineExceeded })
	require.ErrorIs(t, fill("new"), context.DeadlineExceeded)
	for p := range 20 {
		value, _, err := s.table.Get(ctx, number(p), nil, nil)
		require.NoError(t, err)
		assert.Equal(t, "new", string(value))
	}
}

func TestSourceWithNoWriterIsReadOnly(t *testing.T) {
	s := &scene{t: t, kind: sceneMirror, cache: newCache(t, smallest), source: new(memsource.Source)}
	s.table = openTable(t, s.cache, "t", struct{ rowcache.Source }{s.source})
	s.seed("k")
	s.scan(span{})
	for name, m := range sceneWrites {
		assert.ErrorIs(t, write(ctx, s.table, m), rowcache.ErrReadOnly, name)
		var b rowcache.Batch
		addTo(&b, s.table, m)
		assert.ErrorIs(t, s.cache.Apply(ctx, &b), rowcache.ErrReadOnly, name)
	}
	assert.Zero(t, s.scan(span{}))
	sceneChanges["Invalidate"](s)
	assert.Equal(t, 1, s.get("k"))
}

// A sceneLog is a source that notes its writes.
type sceneLog struct {
	*memsource.Source
	calls [][]string
}

func (l *sceneLog) Write(ctx context.Context, mutations []rowcache.Mutation) error {
	var call []string
	for _, m := range mutations {
		call = append(call, fmt.Sprintf("%d %s/%s [%s,%s) %s", m.Op, m.Table, m.Partition, m.Key, m.End, m.Value))
	}
	l.calls = append(l.calls, call)
	return l.Source.Write(ctx, mutations)
}

func TestBatchReachesTheSourceInOneCallAndInOrder(t *testing.T) {
	c := newCache(t, smallest)
	log := &sceneLog{Source: new(memsource.Source)}
	one, two := openTable(t, c, "one", log), openTable(t, c, "two", log)
	var b rowcache.Batch
	require.NoError(t, c.Apply(ctx, &b))
	b.Put(one, scenePart, []byte("dropped"), nil)
	b.Reset()
	b.Put(two, scenePart, []byte("z"), []byte("v"))
	b.DeleteRange(one, scenePart, sceneSpan("a", ""))
	b.Delete(two, scenePart, []byte("b"))
	require.NoError(t, c.Apply(ctx, &b))
	require.NoError(t, one.Invalidate(ctx, scenePart, span{}))
	require.NoError(t, two.InvalidateAll(ctx))
	assert.Equal(t, [][]string{{"1 two/p [z,) v", "3 one/p [a,) ", "2 two/p [b,) "}}, log.calls)
}

func TestLaterWritesOfABatchWin(t *testing.T) {
	sceneEachKind(t, func(t *testing.T, kind sceneKind) {
		s := newScene(t, smallest, kind)
		s.seed("a", "c", "e")
		s.scan(span{})
		s.write(scenePut("b", "1"), scenePut("d", "1"), sceneDeleteRange("b", "e"), scenePut("c", "2"),
			scenePut("e", "1"), scenePut("e", "2"), scenePut("f", "1"), sceneDelete("f"))
		require.Equal(t, []row{{Key: "a", Value: "olda"}, {Key: "c", Value: "2"}, {Key: "e", Value: "2"}}, s.truth(span{}))
		assert.Zero(t, s.scan(span{}))
	})
}

func TestBatchOverDifferentSourcesIsRefusedWhole(t *testing.T) {
	s := newScene(t, smallest, sceneMirror)
	other := new(memsource.Source)
	for message, second := range map[string]*rowcache.Table{
		`"t" and "other" have different sources`: openTable(t, s.cache, "other", other),
		`"t" and "plain" have different sources`: openTable(t, s.cache, "plain", nil),
		"belongs to another cache":               openTable(t, newCache(t, smallest), "t", s.source),
		"is nil":                                 nil,
	} {
		var b rowcache.Batch
		b.Put(s.table, scenePart, []byte("k"), nil)
		b.Put(second, scenePart, []byte("k"), nil)
		assert.ErrorContains(t, s.cache.Apply(ctx, &b), message)
	}
	assert.Empty(t, s.source.Data())
	assert.Empty(t, other.Data())
	requireEmpty(t, s.cache)
}

func TestSnapshotSeesOneOfTwoRacingBatchesWhole(t *testing.T) {
	sceneEachKind(t, func(t *testing.T, kind sceneKind) {
		s := newScene(t, rowcache.Options{Memory: 4 * mib, Shards: 4}, kind)
		sources := map[sceneKind]rowcache.Source{sceneMirror: s.source, sceneSnapshotting: memsource.Snapshotting{Source: s.source}}
		tables := []*rowcache.Table{s.table, openTable(t, s.cache, "u", sources[kind])}
		partitions := [][]byte{number(0), number(1), number(2), number(3)}
		const keys = 40 // more than one message applies
		apply := func(value string) {
			var b rowcache.Batch
			for i := range len(tables) * len(partitions) * keys {
				b.Put(tables[i%2], partitions[i/2%4], number(i/8), []byte(value))
			}
			assert.NoError(t, s.cache.Apply(ctx, &b))
		}
		check := func() error {
			return s.cache.View(ctx, func(snap *rowcache.Snapshot) error {
				values := map[string]int{}
				for _, table := range tables {
					all, err := snap.ScanMany(ctx, table, partitions, span{})
					if err != nil {
						return err
					}
					for _, rows := range all {
						require.Len(t, rows, keys)
						for _, r := range rows {
							values[string(r.Value)]++
						}
					}
				}
				require.Len(t, values, 1)
				return nil
			})
		}
		apply("first")
		for round := range sceneSize(100, 10) {
			var writers sync.WaitGroup
			writers.Go(func() { apply(fmt.Sprint("a", round)) })
			writers.Go(func() { apply(fmt.Sprint("b", round)) })
			err := check()
			writers.Wait()
			if kind == sceneMirror && err != nil {
				require.ErrorIs(t, err, rowcache.ErrSnapshotTooOld)
			} else {
				require.NoError(t, err)
			}
			require.NoError(t, check())
		}
	})
}

func TestInvalidateShowsAnOutsideChangeAndKeepsTheRest(t *testing.T) {
	s := newScene(t, smallest, sceneMirror)
	other := openTable(t, s.cache, "other", s.source)
	require.NoError(t, other.Put(ctx, scenePart, nil, nil))
	s.seed("a", "c", "e")
	s.scan(span{})

	s.source.Commit(scenePut("b", "new"), sceneDelete("c"))
	require.NoError(t, s.table.Invalidate(ctx, scenePart, sceneSpan("b", "d")))
	assert.Equal(t, []string{"", "a", "d", "e"}, s.known("", "a", "b", "c", "d", "e"))
	assert.Equal(t, 1, s.scan(span{}))

	s.source.Commit(sceneDeleteRange("", ""))
	require.NoError(t, s.table.InvalidateAll(ctx))
	assert.Zero(t, s.cache.Stats().Tables["t"].Bytes)
	assert.Equal(t, 1, s.scan(span{}))
	assert.True(t, other.Knows(scenePart, nil))
}

func TestWriteWithAnEndedContextChangesNothing(t *testing.T) {
	sceneEachKind(t, func(t *testing.T, kind sceneKind) {
		s := newScene(t, smallest, kind)
		s.seed("k")
		ended, cancel := context.WithCancel(ctx)
		cancel()
		for name, m := range sceneWrites {
			assert.ErrorIs(t, write(ended, s.table, m), context.Canceled, name)
		}
		assert.Equal(t, []row{{Key: "k", Value: "oldk"}}, s.truth(span{}))
		s.scan(span{})
	})
}

func TestPausedSourceCallHoldsUpNothingOnItsShard(t *testing.T) {
	for _, moment := range []memsource.Moment{memsource.BeforeRead, memsource.BetweenRows, memsource.BeforeWrite, memsource.BeforeSnapshot} {
		s := newScene(t, smallest, sceneSnapshotting)
		plain := openTable(t, s.cache, "plain", nil)
		s.seed("a", "k")
		s.get("a")
		s.snapshot()
		reached, resume := s.pause(moment)
		paused := sceneStart(func() error {
			if _, err := collect(s.table.Scan(ctx, scenePart, span{})); err != nil {
				return err
			}
			return write(ctx, s.table, scenePut("k", "new"))
		})
		sceneAwait(t, reached)
		require.NoError(t, sceneAwait(t, sceneStart(func() error { return plain.DeleteRange(ctx, scenePart, span{}) })))
		assert.Zero(t, s.get("a"))
		resume()
		require.NoError(t, sceneAwait(t, paused))
	}
}
