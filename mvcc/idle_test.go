package mvcc

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/sealed"
)

func TestARenewalCountsOnlyIfItCameBeforeTheRowExpired(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var rs renewals
		timeline := NewTimeline(sealed.Token{})
		by := timeline.Clock() + Deadline(time.Second)
		until := by + Deadline(time.Hour)
		_, late := rs.push(timeline, 1, by, until)
		require.False(t, late)

		time.Sleep(time.Second) // as if the reader of row 2 had been held up
		require.Zero(t, rs.beyond(timeline, 2, by))
		_, late = rs.push(timeline, 2, by, until)
		require.True(t, late)
		require.Zero(t, rs.beyond(timeline, 2, by), "the row has come back")
		require.Equal(t, until, rs.beyond(timeline, 1, by))
	})
}
