package encodingtests

import (
	"bytes"
	"context"
	"net/netip"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/test/typedtest"
)

// survives reports whether a value that was saved as an Old is found as a New.
func survives[Old, New any](t *testing.T, oldCodec typed.Codec[Old], newCodec typed.Codec[New]) bool {
	before, after := typedtest.NewMap(t, typed.MapOptions[int, Old]{Codec: oldCodec}), typedtest.NewMap(t, typed.MapOptions[int, New]{Codec: newCodec})
	require.NoError(t, before.Put(ctx, 1, *new(Old)))
	loaded := typedtest.Restart(t, before.Cache(), after.Cache())
	require.EqualValues(t, 1, loaded.Rows+loaded.Skipped)
	_, found, err := after.Get(ctx, 1)
	require.NoError(t, err)
	return found
}

func TestRowsOfAChangedTypeAreSkipped(t *testing.T) {
	type (
		session struct{ User, Org int64 }
		renamed struct{ User, Org int64 }
		tagged  struct {
			User int64 `json:"Org"`
			Org  int64 `json:"User"`
		}
		reordered  struct{ Org, User int64 }
		grown      struct{ User, Org, Team int64 }
		descending struct {
			User int64 `key:"desc"`
			Org  int64
		}
	)
	assert.True(t, survives[session, session](t, nil, nil))
	assert.True(t, survives[session, renamed](t, nil, nil))
	assert.True(t, survives[session, tagged](t, nil, nil))
	assert.True(t, survives[tree, tree](t, nil, nil))
	assert.True(t, survives[*timestamppb.Timestamp, *timestamppb.Timestamp](t, nil, nil))
	assert.True(t, survives[string](t, nil, typed.String[string]()))
	assert.True(t, survives[point](t, nil, typed.Binary[point]()))
	assert.True(t, survives(t, typed.JSON[session](), typed.JSON[session]()))

	assert.False(t, survives[session, reordered](t, nil, nil))
	assert.False(t, survives[session, grown](t, nil, nil))
	assert.False(t, survives[session, descending](t, nil, nil))
	assert.False(t, survives[map[int][]*session, map[int][]*reordered](t, nil, nil))
	assert.False(t, survives[int64, time.Duration](t, nil, nil))
	assert.False(t, survives[[]netip.Addr, []netip.Prefix](t, nil, nil))
	assert.False(t, survives[session](t, nil, typed.JSON[session]()))
	assert.False(t, survives(t, typed.JSON[session](), typed.JSON[tagged]()))
}

func TestKeysOfAChangedTypeAreSkipped(t *testing.T) {
	type (
		edge     struct{ From, To int }
		reversed struct{ To, From int }
	)
	before, partitions, keys := typedtest.NewCache(t), typedtest.NewCache(t), typedtest.NewCache(t)
	require.NoError(t, typedtest.Open[edge, edge, int](t, before, "t").Put(ctx, edge{1, 2}, edge{3, 4}, 5))
	typedtest.Open[reversed, edge, int](t, partitions, "t")
	typedtest.Open[edge, reversed, int](t, keys, "t")
	assert.Equal(t, rowcache.Loaded{Skipped: 1}, typedtest.Restart(t, before, partitions))
	assert.Equal(t, rowcache.Loaded{Skipped: 1}, typedtest.Restart(t, before, keys))
}

func loading[K comparable, V any](t *testing.T, value V) *typed.Map[K, V] {
	return typedtest.NewMap(t, typed.MapOptions[K, V]{Load: func(context.Context, K) (V, error) { return value, nil }})
}

func TestALoaderIsAskedAgainUnlessItsKeyTypeChanged(t *testing.T) {
	before, otherValue := loading[int](t, 7), loading[int](t, "seven")
	require.Equal(t, typedtest.Present(7), typedtest.Got(before.Get(ctx, 1)))
	assert.Equal(t, rowcache.Loaded{Ranges: 1}, typedtest.Restart(t, before.Cache(), otherValue.Cache()))
	assert.Equal(t, typedtest.Present("seven"), typedtest.Got(otherValue.GetCached(1)))
	assert.Equal(t, rowcache.Loaded{Skipped: 1}, typedtest.Restart(t, before.Cache(), loading[string](t, 7).Cache()))
}

func TestATypedTableLoadsAFileOfVersion1(t *testing.T) {
	file, err := os.ReadFile("../../testdata/version1.shoal")
	require.NoError(t, err)
	type account struct {
		ID      int64
		Name    string
		Created time.Time
	}
	m := typedtest.NewMap(t, typed.MapOptions[string, account]{})
	loaded, err := m.Cache().Load(ctx, bytes.NewReader(file), rowcache.LoadOptions{})
	require.NoError(t, err)
	assert.Equal(t, rowcache.Loaded{Rows: 2}, loaded)
	assert.Equal(t, typedtest.Present(account{1, "Ada", time.Unix(1e9, 0).UTC()}), typedtest.Got(m.Get(ctx, "ada")))
	assert.Equal(t, typedtest.Present(account{ID: 2, Name: "Bob"}), typedtest.Got(m.Get(ctx, "bob")))
}
