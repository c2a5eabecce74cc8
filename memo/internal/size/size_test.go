package size

import (
	"math"
	"math/bits"
	"reflect"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

const noLimit = math.MaxInt64

func TestSizes(t *testing.T) {
	const word = bits.UintSize / 8
	type ring struct {
		next *ring
		name string
	}
	loop := &ring{name: "abc"}
	loop.next = loop
	assert.EqualValues(t, word+3*word+3, Deep(&loop, noLimit))
	assert.EqualValues(t, word, Shallow(&loop))

	assert.EqualValues(t, 3*word+100, Deep(new(make([]byte, 1, 100)), noLimit))
	assert.EqualValues(t, 3*word+4*word+3, Deep(&[]string{"a", "bc"}, noLimit))
	assert.EqualValues(t, word+2*word+2+4, Deep(&map[string]int32{"ab": 1}, noLimit))
	assert.EqualValues(t, 4*word+2*word+5, Shallow(&[2]any{"hello", nil}))
	assert.EqualValues(t, reflect.TypeFor[time.Time]().Size(), Deep(new(time.Now()), noLimit))

	hidden := struct{ m map[int32]string }{map[int32]string{1: "a"}}
	assert.EqualValues(t, word+4+2*word+1, Deep(&hidden, noLimit))
}

func TestWhatALockGuardsIsNotRead(t *testing.T) {
	type registry struct {
		mu    sync.Mutex
		names map[int]string
	}
	shared := &registry{names: map[int]string{1: "abc"}}
	shared.mu.Lock()
	defer shared.mu.Unlock()
	assert.EqualValues(t, reflect.TypeOf(shared).Size()+reflect.TypeFor[registry]().Size(), Deep(&shared, noLimit))
}

func TestCountingStopsAtTheLimit(t *testing.T) {
	type node struct{ next *node }
	var list *node
	for range 10_000 {
		list = &node{list}
	}
	assert.EqualValues(t, 1000+bits.UintSize/8, Deep(&list, 1000))
}
