package typed_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/test/typedtest"
)

var errPoison = errors.New("poison")

// A pickyCodec cannot encode "unwritable", nor decode "unreadable".
type pickyCodec struct{}

func (pickyCodec) Append(dst []byte, value *string) ([]byte, error) {
	if *value == "unwritable" {
		return nil, errPoison
	}
	return append(dst, *value...), nil
}

func (pickyCodec) Decode(raw []byte, value *string) error {
	if *value = string(raw); *value == "unreadable" {
		return errPoison
	}
	return nil
}

// withOldValues tests a plain map and one with a loader, in which keys 0 to 2 are "old".
// forgotten is what Get returns for a key that the map does not hold.
func withOldValues(t *testing.T, test func(t *testing.T, m *typed.Map[int, string], forgotten typedtest.Answer[string])) {
	run := func(name string, load func(context.Context, int) (string, error), forgotten typedtest.Answer[string]) {
		t.Run(name, func(t *testing.T) {
			m := typedtest.NewMap(t, typed.MapOptions[int, string]{Load: load, Codec: pickyCodec{}})
			for k := range 3 {
				require.NoError(t, m.Put(ctx, k, "old"))
			}
			test(t, m, forgotten)
		})
	}
	run("plain", nil, typedtest.Answer[string]{})
	run("loader", func(context.Context, int) (string, error) { return "loaded", nil }, typedtest.Present("loaded"))
}

func TestAWriteProceedsThoughItsContextHasEnded(t *testing.T) {
	ended, cancel := context.WithCancel(ctx)
	cancel()
	withOldValues(t, func(t *testing.T, m *typed.Map[int, string], _ typedtest.Answer[string]) {
		require.NoError(t, m.Put(ended, 0, "new"))
		require.NoError(t, m.PutFor(ended, 1, "new", time.Hour))
		require.NoError(t, m.Delete(ended, 2))
		assert.Equal(t, typedtest.Present("new"), typedtest.Got(m.Get(ctx, 0)))
		assert.Equal(t, typedtest.Present("new"), typedtest.Got(m.Get(ctx, 1)))
		assert.Zero(t, typedtest.Got(m.Get(ctx, 2)))
	})
}

func TestAFailedPutForgetsTheKey(t *testing.T) {
	withOldValues(t, func(t *testing.T, m *typed.Map[int, string], forgotten typedtest.Answer[string]) {
		assert.ErrorIs(t, m.Put(ctx, 0, "unwritable"), errPoison)
		assert.ErrorIs(t, m.PutFor(ctx, 1, "unwritable", time.Hour), errPoison)
		assert.Error(t, m.PutFor(ctx, 2, "new", -time.Second))
		for k := range 3 {
			assert.Equal(t, forgotten, typedtest.Got(m.Get(ctx, k)), "key %d", k)
		}
	})
}

func TestGetManyLeavesOutOnlyTheValueThatItCannotDecode(t *testing.T) {
	withOldValues(t, func(t *testing.T, m *typed.Map[int, string], _ typedtest.Answer[string]) {
		require.NoError(t, m.Put(ctx, 1, "unreadable"))
		values, err := m.GetMany(ctx, []int{0, 1, 2})
		assert.ErrorIs(t, err, errPoison)
		assert.Equal(t, map[int]string{0: "old", 2: "old"}, values)
	})
}
