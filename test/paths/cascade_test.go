package paths

import (
	"errors"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed"
)

func TestACascadeEmptiesOnlyTheTablesThatItChanges(t *testing.T) {
	for name, writeBehind := range map[string]bool{"write-through": false, "write-behind": true} {
		t.Run(name, func(t *testing.T) {
			inBothShops(t, func(s shop) {
				in := s.start(nil)
				users, carts, stock := in.users(writeBehind), in.numbers("carts"), in.numbers("stock")
				require.NoError(s, users.Put(s.Context(), 2, none{}, user{Settings: map[string]any{}}))
				require.NoError(s, users.Delete(s.Context(), 1, none{}))
				require.NoError(s, in.cache.Flush(s.Context()))
				assert.False(s, in.has(carts))

				_, cached, err := stock.GetCached(1, none{})
				require.NoError(s, err)
				assert.True(s, cached)
				_, cached, err = users.GetCached(2, none{})
				require.NoError(s, err)
				assert.True(s, cached)
			})
		})
	}
}

func TestACascadeReachesATableThatOnlyAnotherInstanceHasOpen(t *testing.T) {
	inBothShops(t, func(s shop) {
		plane := newDirectPlane()
		writer, reader := s.start(plane), s.start(plane)
		carts := reader.numbers("carts")
		require.NoError(s, writer.users(false).Delete(s.Context(), 1, none{}))
		assert.False(s, reader.has(carts))
	})
}

func TestASnapshotNeverSeesHalfOfACascade(t *testing.T) {
	inBothShops(t, func(s shop) {
		in := s.start(nil)
		users, carts := in.users(false), in.numbers("carts")
		_, _, err := users.Get(s.Context(), 1, none{})
		require.NoError(s, err)
		require.NoError(s, carts.InvalidateAll(s.Context()))
		before, err := in.cache.Snapshot(s.Context())
		require.NoError(s, err)
		defer func() { require.NoError(s, before.Close()) }()

		require.NoError(s, users.Delete(s.Context(), 1, none{}))
		_, found, err := users.At(before).Get(s.Context(), 1, none{})
		require.NoError(s, err)
		assert.True(s, found)
		_, found, err = carts.At(before).Get(s.Context(), 1, none{})
		assert.True(s, found || errors.Is(err, rowcache.ErrSnapshotTooOld))
	})
}

func TestADeleteOfAnUnknownKeyLeavesTheOtherPathsAlone(t *testing.T) {
	inBothShops(t, func(s shop) {
		s.exec("CREATE UNIQUE INDEX by_name ON users (name)")
		users := s.start(newDirectPlane()).users(false)
		byName, err := typed.OpenPath[string, none](s.Context(), users, typed.Path{Partition: []string{"name"}})
		require.NoError(s, err)
		_, _, err = users.Get(s.Context(), 1, none{})
		require.NoError(s, err)
		require.NoError(s, byName.Delete(s.Context(), "unknown", none{}))
		_, cached, err := users.GetCached(1, none{})
		require.NoError(s, err)
		assert.True(s, cached)
	})
}
