package rowcache_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

func TestATTLOfOfZeroIsNeverForEver(t *testing.T) {
	for ttl, want := range map[time.Duration]string{0: "none", rowcache.Forever: "none", time.Hour: "v"} {
		o := rowcache.TableOptions{TTL: ttl, TTLOf: func(_, _, _ []byte) time.Duration { return 0 }}
		eachBubble(t, []sceneKind{scenePlain}, o, func(t *testing.T, s *scene) {
			require.NoError(t, s.table.Put(ctx, scenePart, []byte("k"), []byte("v")))
			require.Equal(t, want, s.value("k"), "with a TTL of %v", ttl)
			pass(time.Hour)
			require.Equal(t, "none", s.value("k"))
		})
	}
}

func TestAPanicOnAFeedsGoroutineLeavesNoStaleRow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		log := captureLog(t)
		f := newFollowed(t, new(memsource.Source), rowcache.TableOptions{TTLOf: func(_, _, value []byte) time.Duration {
			if string(value) == "new" {
				panic(errScene)
			}
			return time.Hour
		}})
		f.seed("k")
		require.NoError(t, f.feed.Resume(ctx))
		require.Equal(t, "oldk", f.value("k"))
		f.observe(func([]rowcache.Mutation) func() { panic(errScene) })
		f.commit(scenePut("k", "new"))
		require.NoError(t, f.follow())
		require.False(t, f.feed.Suspended())
		require.Equal(t, "new", f.value("k"))
		require.Contains(t, log.String(), "TTLOf panicked")
		require.Contains(t, log.String(), "an observer panicked")
	})
}

func TestASnapshotRepeatsAfterRefresh(t *testing.T) {
	eachBubble(t, sceneSourced, noOptions, func(t *testing.T, s *scene) {
		s.seed("cached", "other")
		require.Equal(t, "oldcached", s.value("cached"))
		snap, err := s.cache.Snapshot(ctx)
		require.NoError(t, err)
		defer func() { require.NoError(t, snap.Close()) }()
		s.source.Commit(scenePut("cached", "new"), scenePut("other", "new"))
		require.NoError(t, s.table.Refresh(ctx, []rowcache.Lookup{{Partition: scenePart, Key: []byte("cached")}, {Partition: scenePart, Key: []byte("other")}}))
		require.Equal(t, "new", s.value("cached"))

		value, _, err := snap.Get(ctx, s.table, scenePart, []byte("cached"), nil)
		require.NoError(t, err)
		require.Equal(t, "oldcached", string(value))
		_, _, err = snap.Get(ctx, s.table, scenePart, []byte("other"), nil)
		require.ErrorIs(t, err, rowcache.ErrSnapshotTooOld)
	})
}
