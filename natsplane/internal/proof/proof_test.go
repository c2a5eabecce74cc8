package proof

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/shoal/shoal/natsplane/internal/wire"
)

func at(second int64) time.Time { return time.Unix(second, 0) }

func TestAMessageProvesTheMomentOfThePromiseThatItKeeps(t *testing.T) {
	l := NewLedger(time.Minute)
	reach := func(origin wire.Origin, n wire.Number) (told time.Time) {
		l.Reach(wire.Header{Origin: origin, Number: n}, func(proven time.Time) { told = proven })
		return told
	}
	l.Expect(2, 1, at(9))
	l.Expect(1, 5, at(10))
	l.Expect(1, 6, at(11))
	l.Expect(1, 9, at(12))
	assert.Zero(t, reach(1, 4), "it may have been sent before the promise")
	assert.Zero(t, reach(3, 100), "another origin")
	assert.Equal(t, at(11), reach(1, 7))
	assert.Zero(t, reach(2, 1), "the proof does not go back")
	assert.Equal(t, at(11), l.Proven())

	ended, cancel := context.WithCancel(t.Context())
	cancel()
	assert.False(t, l.Await(ended, at(11)))
	proven := make(chan bool)
	go func() { proven <- l.Await(t.Context(), at(11)) }()
	reach(1, 9)
	assert.True(t, <-proven)
	assert.Empty(t, l.promises)
}

func TestPromisesThatAreNeverKeptDoNotPileUp(t *testing.T) {
	l := NewLedger(2 * time.Second)
	for i := range int64(100) {
		l.Expect(wire.Origin(i), 1, at(i))
	}
	assert.Len(t, l.promises, 3)
}
