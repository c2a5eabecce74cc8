package natsplane

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/natsplane/internal/wire"
)

func second(n int64) time.Time { return time.Unix(n, 0) }

type trusting struct {
	extension.Member
	until time.Time
}

func (m *trusting) TrustUntil(at time.Time) { m.until = at }

func TestAMessageProvesTheMomentOfThePromiseThatItKeeps(t *testing.T) {
	l := newLedger(time.Minute)
	member := new(trusting)
	_, err := l.join(member)
	require.NoError(t, err)
	reach := func(origin wire.Origin, n wire.Number) (told time.Time) {
		member.until = time.Time{}
		l.reach(wire.Header{Origin: origin, Number: n})
		if member.until.IsZero() {
			return told
		}
		return member.until.Add(-time.Minute)
	}
	l.expect(2, 1, second(9))
	l.expect(1, 5, second(10))
	l.expect(1, 6, second(11))
	l.expect(1, 9, second(12))
	assert.Zero(t, reach(1, 4), "it may have been sent before the promise")
	assert.Zero(t, reach(3, 100), "another origin")
	assert.Equal(t, second(11), reach(1, 7))
	assert.Zero(t, reach(2, 1), "the proof does not go back")
	latest, _ := l.latest()
	assert.Equal(t, second(11), latest)

	ended, cancel := context.WithCancel(t.Context())
	cancel()
	assert.False(t, l.await(ended, second(11)))
	proven := make(chan bool)
	go func() { proven <- l.await(t.Context(), second(11)) }()
	reach(1, 9)
	assert.True(t, <-proven)
	assert.Empty(t, l.promises)
}

func TestPromisesThatAreNeverKeptDoNotPileUp(t *testing.T) {
	l := newLedger(7 * time.Second)
	for i := range int64(100) {
		l.expect(wire.Origin(i), 1, second(i))
	}
	assert.Len(t, l.promises, 8)
}
