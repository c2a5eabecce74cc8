package bounded

import (
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestAMapKeepsWhatIsRead(t *testing.T) {
	m := NewMap[int, int](100)
	m.Put(-1, 7, 10)
	for i := range 1000 {
		assert.Equal(t, 7, m.Get(-1))
		m.Put(i, i, 10)
	}
	assert.Zero(t, m.Get(1))
	assert.Equal(t, 999, m.Get(999))
}

func TestAddKeepsAValueAndPutReplacesIt(t *testing.T) {
	m := NewMap[string, int](100)
	assert.Equal(t, 1, m.Add("a", 1, 10))
	assert.Equal(t, 1, m.Add("a", 2, 10))
	m.Put("a", 3, 20)
	assert.Equal(t, []int{3}, slices.Collect(m.Values()))
	assert.Equal(t, 20, m.size)
}

func TestAMapKeepsToItsLimitThoughAllIsRead(t *testing.T) {
	const limit = 1000
	m := NewMap[int, int](limit)
	var wg sync.WaitGroup
	for range 4 {
		wg.Go(func() {
			for range 2000 {
				key := rand.N(200)
				size := 1 + rand.N(100)
				m.Put(key, size, size)
				m.Get(key)
			}
		})
	}
	wg.Wait()
	total := 0
	for size := range m.Values() {
		total += size
	}
	assert.Equal(t, total, m.size)
	assert.Positive(t, total)
	assert.LessOrEqual(t, total, limit)
}

func TestDoorkeeper(t *testing.T) {
	d := make(Doorkeeper, 8)
	assert.False(t, d.Seen(0))
	assert.True(t, d.Seen(0))
	assert.False(t, d.Seen(1))
	assert.True(t, d.Seen(0))
	assert.False(t, d.Seen(2<<32), "another hash in the same slot")
	assert.False(t, d.Seen(0))
}
