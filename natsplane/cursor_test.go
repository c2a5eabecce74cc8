package natsplane

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var created, stored, other = time.Unix(1, 0), time.Unix(2, 0), time.Unix(3, 0)

func cursorAt10(t *testing.T) *cursor {
	c := new(cursor)
	require.EqualValues(t, 10, c.seek(created, 1, 10))
	c.moveTo("host")
	fresh, gap := c.advance(10, stored)
	require.True(t, fresh)
	require.NoError(t, gap)
	return c
}

func TestACursorChecksItsLastMessageAndGoesOn(t *testing.T) {
	c := cursorAt10(t)
	assert.EqualValues(t, 10, c.seek(created, 10, 20))
	c.moveTo("host")
	assert.True(t, c.isBehind(9))
	for _, at := range []sequence{10, 11} {
		fresh, gap := c.advance(at, stored)
		require.NoError(t, gap)
		assert.Equal(t, at == 11, fresh)
	}
	_, gap := c.advance(13, stored)
	assert.ErrorContains(t, gap, "lacks messages")
}

func TestACursorFindsEachKindOfGap(t *testing.T) {
	for name, c := range map[string]struct {
		created            time.Time
		host               string
		first, last, start sequence
		delivered          sequence
		stored             time.Time
		want               string
	}{
		"aged out":               {created, "host", 15, 20, 20, 20, other, "no longer has message 10"},
		"removed meanwhile":      {created, "host", 1, 20, 10, 11, other, "lacks messages"},
		"tail lost":              {created, "host", 1, 8, 8, 8, other, errRewound.Error()},
		"tail lost, refilled":    {created, "host", 1, 20, 10, 10, other, errRewound.Error()},
		"made anew, empty":       {other, "host", 0, 0, 1, 1, other, errRemade.Error()},
		"made anew, longer":      {other, "new host", 1, 20, 20, 20, other, errRemade.Error()},
		"restored from a backup": {other, "host", 1, 10, 10, 10, stored, errRemade.Error()},
		"restarted, seems fit":   {created, "new host", 1, 10, 10, 10, stored, errRestarted.Error()},
	} {
		t.Run(name, func(t *testing.T) {
			at := cursorAt10(t)
			for range 2 { // the first subscription may bring nothing
				at.seek(c.created, c.first, c.last)
				at.moveTo(c.host)
			}
			assert.Equal(t, c.start, at.seek(c.created, c.first, c.last))
			assert.False(t, at.isBehind(c.delivered))
			fresh, gap := at.advance(c.delivered, c.stored)
			assert.True(t, fresh)
			require.ErrorContains(t, gap, c.want)
			_, gap = at.advance(c.delivered+1, other)
			assert.NoError(t, gap)
		})
	}
}
