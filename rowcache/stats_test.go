package rowcache_test

import (
	"context"
	"math"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

func TestStatsTimeTheSourcesReadsAndCountItsErrors(t *testing.T) {
	eachBubble(t, justMirror, noOptions, func(t *testing.T, s *scene) {
		openTable(t, s.cache, "plain", nil)
		const first = 25 * time.Microsecond
		var total time.Duration
		for n, took := range []time.Duration{0, first, first + 1, 2 * first, time.Hour} {
			s.on(memsource.BeforeRead, func() error {
				time.Sleep(took)
				return nil
			})
			s.get(sceneKey(n))
			total += took
		}
		s.on(memsource.BeforeRead, func() error { return errScene })
		_, _, err := s.table.Get(ctx, scenePart, nil, nil)
		require.ErrorIs(t, err, errScene)
		s.pause(memsource.BeforeRead)
		hasty, cancel := context.WithTimeout(ctx, 4*first)
		defer cancel()
		_, _, err = s.table.Get(hasty, scenePart, nil, nil)
		require.ErrorIs(t, err, context.DeadlineExceeded)
		synctest.Wait()

		stats := s.cache.Stats()
		table := stats.Tables["t"]
		reads := map[time.Duration]int64{}
		require.Equal(t, [3]int64{7, 1, 0}, [3]int64{table.SourceReads, table.SourceErrors, table.LoadsNotKept})
		require.Equal(t, total+4*first, stats.SourceTime)
		for i, b := range table.SourceLatency {
			require.True(t, i == 0 || b.UpTo > table.SourceLatency[i-1].UpTo)
			if b.Reads > 0 {
				reads[b.UpTo] = b.Reads
			}
		}
		require.Equal(t, map[time.Duration]int64{first: 3, 2 * first: 2, 4 * first: 1, math.MaxInt64: 1}, reads)
		require.Nil(t, stats.Tables["plain"].SourceLatency)
	})
}

func TestStatsCountTheLoadsThatWereNotKept(t *testing.T) {
	s := newScene(t, smallest, sceneMirror)
	s.seed("a", "k")
	sceneCount(t, s.table.Scan(rowcache.Bypass(ctx), scenePart, span{}))
	s.on(memsource.AfterRead, sync.OnceValue(func() error { return s.table.Invalidate(ctx, scenePart, span{}) }))
	require.Equal(t, 2, s.scan(span{})+s.scan(span{})+s.scan(span{}))
	require.EqualValues(t, 2, s.cache.Stats().LoadsNotKept)
}

func TestStatsCountOpenSnapshotsAndTellTheOldestAge(t *testing.T) {
	eachBubble(t, []sceneKind{sceneSnapshotting}, noOptions, func(t *testing.T, s *scene) {
		expect := func(snapshots, sourceSnapshots int, oldest time.Duration) {
			t.Helper()
			stats := s.cache.Stats()
			require.Equal(t, [2]int{snapshots, sourceSnapshots}, [2]int{stats.Snapshots, stats.SourceSnapshots})
			require.Equal(t, oldest, stats.OldestSnapshot)
		}
		first := s.snapshot()
		pass(time.Minute)
		second := s.snapshot()
		s.write(scenePut("k", "v"))
		pass(time.Second)
		third := s.snapshot()
		expect(3, 1, time.Minute+time.Second)
		require.NoError(t, first.snap.Close())
		expect(2, 1, time.Second)
		require.NoError(t, third.snap.Close())
		require.NoError(t, second.snap.Close())
		expect(0, 0, 0)
	})
}

func TestAShardsPurposesAndTablesAddUp(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy rowcache.Policy) {
		s := newScene(t, rowcache.Options{Memory: 2 * mib, Shards: 2, Policy: policy}, scenePlain)
		s.putLive(liveRows(8000))
		stats := s.cache.Stats()
		require.Equal(t, policy, stats.Policy)
		var rows int64
		for _, shard := range stats.Shards {
			p := shard.Purposes
			require.Equal(t, shard.Bytes, p.Rows+p.Partitions+p.Versions+p.Trees+p.Index+p.Policy)
			require.Equal(t, shard.Bytes-p.Index-p.Policy, shard.Tables["t"].Bytes)
			require.Positive(t, min(p.Rows, p.Partitions, p.Versions, p.Trees, p.Index))
			require.Equal(t, policy == rowcache.Adaptive, p.Policy > 0)
			require.Zero(t, shard.MailboxWaits, "nobody has had to wait")
			rows += shard.Tables["t"].Rows
		}
		require.Equal(t, stats.Tables["t"].Rows, rows)
	})
}

func TestStatsCountTheMessagesThatWaitForABusyShard(t *testing.T) {
	s := newScene(t, smallest, scenePlain)
	s.putLive(liveRows(2000))
	defer meanwhile(func(int) { _ = s.cache.Check() })() // it keeps the shard for long
	require.Eventually(t, func() bool { return s.cache.Stats().Shards[0].MailboxWaits > 0 }, scenePatience, time.Millisecond)
}
