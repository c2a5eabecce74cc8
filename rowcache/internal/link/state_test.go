package link

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache/internal/snapshot"
)

func TestASuspensionUndoesAResumptionUnderWay(t *testing.T) {
	var s state
	timeline := snapshot.NewManager().Timeline
	require.False(t, s.distrustAgain(paused))
	require.True(t, s.distrust(suspended))
	require.False(t, s.trustedAt(timeline.Now()))

	require.False(t, s.distrust(paused))
	stamp := s.stamp()
	require.Equal(t, suspended, stamp.phase(), "transactions may still be missing")
	require.NoError(t, s.advance(&stamp, leavingPause, timeline))
	require.True(t, s.distrustAgain(paused))
	require.Error(t, s.advance(&stamp, trusted, timeline))
	require.Equal(t, paused, s.stamp().phase())

	stamp = s.stamp()
	require.NoError(t, s.advance(&stamp, leavingPause, timeline))
	require.NoError(t, s.advance(&stamp, trusted, timeline))
	require.True(t, s.trustedAt(timeline.Now()))
	require.False(t, s.trustedAt(timeline.Now()-1))
}
