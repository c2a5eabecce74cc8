package percpu

import (
	"runtime"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestNoIncrementIsLost(t *testing.T) {
	const counters, goroutines, rounds = 20, 8, 2000
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	// Processors that are added after New share one copy.
	for _, procsAtNew := range []int{4, 1} {
		runtime.GOMAXPROCS(procsAtNew)
		c := New(counters)
		runtime.GOMAXPROCS(4)
		var all sync.WaitGroup
		for range goroutines {
			all.Go(func() {
				for range rounds {
					for i := range counters {
						for range i {
							c.Inc(i)
						}
					}
				}
			})
		}
		all.Wait()
		for i := range counters {
			assert.EqualValues(t, i*goroutines*rounds, c.Sum(i))
		}
	}
}

func TestCopiesShareNoCacheLine(t *testing.T) {
	for n := range 100 {
		assert.GreaterOrEqual(t, 8*(New(n).stride-n), 128, "%d counters", n)
	}
}
