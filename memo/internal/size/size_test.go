package size

import (
	"math/bits"
	"reflect"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestSizes(t *testing.T) {
	const word = bits.UintSize / 8
	type ring struct {
		next *ring
		name string
	}
	loop := &ring{name: "abc"}
	loop.next = loop
	assert.EqualValues(t, word+3*word+3, Deep(&loop))
	assert.EqualValues(t, word, Shallow(&loop))

	assert.EqualValues(t, 3*word+100, Deep(new(make([]byte, 1, 100))))
	assert.EqualValues(t, 3*word+4*word+3, Deep(&[]string{"a", "bc"}))
	assert.EqualValues(t, word+2*word+2+4, Deep(&map[string]int32{"ab": 1}))
	assert.EqualValues(t, 4*word+2*word+5, Shallow(&[2]any{"hello", nil}))
	assert.EqualValues(t, reflect.TypeFor[time.Time]().Size(), Deep(new(time.Now())))

	hidden := struct{ m map[int32]string }{map[int32]string{1: "a"}}
	assert.EqualValues(t, word+4+2*word+1, Deep(&hidden))
}
