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
)

func restart(t *testing.T, from, to *rowcache.Cache) rowcache.Loaded {
	var file bytes.Buffer
	require.NoError(t, from.Save(ctx, &file))
	loaded, err := to.Load(ctx, &file, rowcache.LoadOptions{})
	require.NoError(t, err)
	return loaded
}

// survives reports whether a value that was saved as an Old is found as a New.
func survives[Old, New any](t *testing.T, oldCodec typed.Codec[Old], newCodec typed.Codec[New]) bool {
	before, after := newMap(t, typed.MapOptions[int, Old]{Codec: oldCodec}), newMap(t, typed.MapOptions[int, New]{Codec: newCodec})
	require.NoError(t, before.Put(ctx, 1, *new(Old)))
	loaded := restart(t, before.Cache(), after.Cache())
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
	before, partitions, keys := newCache(t), newCache(t), newCache(t)
	require.NoError(t, open[edge, edge, int](t, before, "t").Put(ctx, edge{1, 2}, edge{3, 4}, 5))
	open[reversed, edge, int](t, partitions, "t")
	open[edge, reversed, int](t, keys, "t")
	assert.Equal(t, rowcache.Loaded{Skipped: 1}, restart(t, before, partitions))
	assert.Equal(t, rowcache.Loaded{Skipped: 1}, restart(t, before, keys))
}

func loading[K comparable, V any](t *testing.T, value V) *typed.Map[K, V] {
	return newMap(t, typed.MapOptions[K, V]{Load: func(context.Context, K) (V, error) { return value, nil }})
}

func TestALoaderIsAskedAgainUnlessItsKeyTypeChanged(t *testing.T) {
	before, otherValue := loading[int](t, 7), loading[int](t, "seven")
	require.Equal(t, present(7), got(before.Get(ctx, 1)))
	assert.Equal(t, rowcache.Loaded{Ranges: 1}, restart(t, before.Cache(), otherValue.Cache()))
	assert.Equal(t, present("seven"), got(otherValue.GetCached(1)))
	assert.Equal(t, rowcache.Loaded{Skipped: 1}, restart(t, before.Cache(), loading[string](t, 7).Cache()))
}

func TestATypedTableLoadsAFileOfVersion1(t *testing.T) {
	file, err := os.ReadFile("../../testdata/version1.shoal")
	require.NoError(t, err)
	type account struct {
		ID      int64
		Name    string
		Created time.Time
	}
	m := newMap(t, typed.MapOptions[string, account]{})
	loaded, err := m.Cache().Load(ctx, bytes.NewReader(file), rowcache.LoadOptions{})
	require.NoError(t, err)
	assert.Equal(t, rowcache.Loaded{Rows: 2}, loaded)
	assert.Equal(t, present(account{1, "Ada", time.Unix(1e9, 0).UTC()}), got(m.Get(ctx, "ada")))
	assert.Equal(t, present(account{ID: 2, Name: "Bob"}), got(m.Get(ctx, "bob")))
}
