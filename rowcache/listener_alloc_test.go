//go:build !race

package rowcache_test

import (
	"encoding/binary"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
)

func TestPutThatEvictsDoesNotAllocateForAListenerOrATTL(t *testing.T) {
	var heard atomic.Int64
	o := rowcache.TableOptions{TTL: time.Hour, OnEvict: func(rowcache.Eviction) { heard.Add(1) }}
	s := sceneWith(t, newCache(t, smallest), scenePlain, o)
	value := make([]byte, 200)
	require.Zero(t, sceneAllocs(t, 8000, func(n int) bool {
		var key [8]byte
		binary.BigEndian.PutUint64(key[:], uint64(n))
		err := s.table.Put(ctx, key[:], nil, value)
		_, _, getErr := s.table.Get(ctx, key[:], nil, value[:0])
		return err == nil && getErr == nil
	}))
	require.Greater(t, heard.Load(), int64(1000))
}
