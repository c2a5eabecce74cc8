package natsplane

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/natsplane/internal/wire"
)

func TestOnlyAnAcknowledgedMessageThatIsSkippedIsLost(t *testing.T) {
	var l losses
	l.sending(1)
	l.failed(1)
	l.sending(2)
	assert.False(t, l.cameBack(2))
	l.sending(4)
	assert.False(t, l.cameBack(1), "a failed attempt may be stored late")
	assert.False(t, l.cameBack(3), "a marker")
	assert.True(t, l.awaitsAny())
	assert.False(t, l.owed.Swap(false))

	assert.True(t, l.cameBack(5))
	assert.False(t, l.awaitsAny())
	assert.True(t, l.owed.Swap(false))
}

func TestAPlaneThatReceivesNothingRemembersABoundedNumber(t *testing.T) {
	var l losses
	for n := range wire.Number(mostUnseen + 1) {
		require.Equal(t, n < mostUnseen, l.sending(n))
	}
	assert.Len(t, l.unseen, 1)
}
