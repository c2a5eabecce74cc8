package rowcache_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestPutsAndDeletesUnderASnapshotLeaveNoPileOfMarkers(t *testing.T) {
	const slack = 512
	h := newSceneHot(t, sceneMirror)
	clean := h.scanAll()
	snap, err := h.cache.Snapshot(ctx)
	require.NoError(t, err)
	for i := range sceneSize(100_000, 5000) {
		h.putAndDelete(i + 1)
	}
	assert.LessOrEqual(t, h.scanAll(), clean+slack, "with the snapshot open")
	assert.Zero(t, h.cache.Stats().Evictions, "markers pushed rows out")
	require.NoError(t, snap.Close())
	h.cache.MergeAll()
	assert.LessOrEqual(t, h.scanAll(), clean+slack, "after it has closed")
}
