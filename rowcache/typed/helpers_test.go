package typed_test

import (
	"context"
	"testing"
	"time"

	_ "modernc.org/sqlite"

	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/test/typedtest"
)

var ctx = context.Background()

type none = struct{}

type (
	userID int32
	name   string
	uuid   [16]byte
)

var noon = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)

func loading[K comparable, V any](t *testing.T, value V) *typed.Map[K, V] {
	return typedtest.NewMap(t, typed.MapOptions[K, V]{Load: func(context.Context, K) (V, error) { return value, nil }})
}
