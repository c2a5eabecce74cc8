package rowcache_test

import (
	"context"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/anishathalye/porcupine"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
)

// A registerCall reads a row or sets it. An id of zero stands for no row.
type registerCall struct {
	row   int
	write bool
	id    int
}

var registerModel = porcupine.Model{
	Init: func() any { return 0 },
	Step: func(state, input, _ any) (bool, any) {
		call := input.(registerCall)
		return call.write || call.id == state, call.id
	},
}

// registers is a few rows, and a clock that orders the calls on them.
type registers struct {
	t     *testing.T
	table *rowcache.Table
	rows  []liveRow
	clock atomic.Int64
}

func (r *registers) call(ctx context.Context) porcupine.Operation {
	call := registerCall{row: rand.IntN(len(r.rows))}
	at, began := r.rows[call.row], r.clock.Add(1)
	var err error
	switch dice := rand.IntN(10); {
	case dice < 3:
		call.write = true
		call.id = int(began)
		err = r.table.Put(ctx, at.partition, at.key, liveValue(call.id))
	case dice < 4:
		call.write = true
		err = r.table.Delete(ctx, at.partition, at.key)
	default:
		var value []byte
		var found bool
		if value, found, err = r.table.Get(ctx, at.partition, at.key, nil); found {
			call.id = liveID(value)
		}
	}
	returned := r.clock.Add(1)
	assert.NoError(r.t, err)
	return porcupine.Operation{Input: call, Call: began, Return: returned}
}

// requireLinearizable has several clients call a table, and disturb it between calls.
func requireLinearizable(t *testing.T, table *rowcache.Table, disturb func()) {
	const clients = 6
	r := registers{t: t, table: table, rows: liveRows(8)}
	histories := make([][]porcupine.Operation, clients)
	var wg sync.WaitGroup
	for client := range clients {
		// A load runs on its caller's goroutine only if the context cannot end.
		ctx := []context.Context{ctx, t.Context()}[client%2]
		wg.Go(func() {
			for range fewerIfShort(1500) {
				histories[client] = append(histories[client], r.call(ctx))
				if rand.IntN(8) == 0 {
					disturb()
					runtime.Gosched()
				}
			}
		})
	}
	wg.Wait()

	byRow := make([][]porcupine.Operation, len(r.rows))
	for _, op := range slices.Concat(histories...) {
		row := op.Input.(registerCall).row
		byRow[row] = append(byRow[row], op)
	}
	for row, history := range byRow {
		require.True(t, porcupine.CheckOperations(registerModel, history), "row %d: %v", row, history)
	}
}

// stirVersions makes writes start versions, which then merge, and moves rows about.
func stirVersions(t *testing.T, c *rowcache.Cache) {
	assert.NoError(t, c.View(ctx, func(*rowcache.Snapshot) error {
		c.Compact(2048)
		runtime.Gosched()
		return nil
	}))
}

func TestConcurrentPlainTableIsLinearizable(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy rowcache.Policy) {
		c := newCache(t, rowcache.Options{Memory: 2 * mib, Shards: 2, Policy: policy})
		table := openTable(t, c, "plain", nil)
		requireLinearizable(t, table, func() {
			// Rows come and go, so that the index grows and shrinks.
			if rand.IntN(64) == 0 {
				assert.NoError(t, table.DeleteRange(ctx, []byte("p0"), span{Start: []byte("filler")}))
			}
			assert.NoError(t, table.Put(ctx, []byte("p0"), append([]byte("filler"), number(rand.Int())...), nil))
			stirVersions(t, c)
		})
		require.Zero(t, c.Stats().Evictions)
		require.NoError(t, c.CheckIdle())
	})
}

func TestConcurrentMirroredTableIsLinearizableUnderEviction(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy rowcache.Policy) {
		c := newCache(t, rowcache.Options{Memory: 2 * mib, Shards: 2, Policy: policy})
		table, filler := openTable(t, c, "mirrored", yieldingSource()), openTable(t, c, "filler", nil)
		large := make([]byte, 32<<10)
		requireLinearizable(t, table, func() {
			switch rand.IntN(8) {
			case 0:
				evictAll(c) // the policy alone would spare rows as hot as these
			case 1, 2:
				stirVersions(t, c)
			case 3:
				_, err := collect(table.Scan(ctx, []byte("p0"), span{}))
				assert.NoError(t, err)
			default:
				assert.NoError(t, filler.Put(ctx, number(rand.Int()), nil, large))
				c.Evict(1)
			}
		})
		counts := c.Stats().Tables["mirrored"]
		require.Positive(t, counts.Evictions)
		require.Positive(t, counts.Hits)
		require.Positive(t, counts.Misses)
		require.NoError(t, c.CheckIdle())
	})
}
