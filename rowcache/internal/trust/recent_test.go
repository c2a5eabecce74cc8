package trust

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestAChangeIsRecentForAMinuteOfRunningTime(t *testing.T) {
	var clock RunningTime
	now := time.Unix(1, 0)
	run := func(steps int, each time.Duration) {
		for range steps {
			now = now.Add(each)
			clock.Advance(now)
		}
	}
	run(1, 0)
	r, key := NewRecent(&clock), []byte("key")
	assert.False(t, r.Has(key))
	r.Add(key)
	run(1, time.Hour)
	assert.True(t, r.Has(key), "the process was frozen")
	run(54, time.Second)
	assert.True(t, r.Has(key))
	run(1, time.Second)
	assert.False(t, r.Has(key))

	r.AddAll()
	assert.True(t, r.Has(key))
	run(60, time.Second)
	assert.False(t, r.Has(key))
}
