package percpu_test

import (
	"runtime"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/shoal/shoal/internal/percpu"
)

func TestAPoolGivesAnItemToOneGoroutineAtATime(t *testing.T) {
	var pool percpu.Pool[int]
	pool.Init()
	var all sync.WaitGroup
	for owner := range 8 {
		all.Go(func() {
			for i := range 1000 {
				item := pool.Get()
				if item == nil {
					item = new(int)
				}
				*item = owner
				runtime.Gosched()
				assert.Equal(t, owner, *item)
				pool.Put(item, i%2*percpu.PooledBytes)
			}
		})
	}
	all.Wait()
}

func TestAPoolKeepsNoLargeItemThroughCollections(t *testing.T) {
	var pool percpu.Pool[int]
	pool.Init()
	pool.Put(new(int), percpu.PooledBytes+1)
	assert.Nil(t, pool.Get())
	pool.Put(new(int), percpu.PooledBytes)
	runtime.GC()
	runtime.GC()
	assert.Nil(t, pool.Get())
}
