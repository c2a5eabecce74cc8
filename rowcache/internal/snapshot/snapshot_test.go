package snapshot_test

import (
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache/internal/snapshot"
)

func TestASnapshotOpensAgainIfAWriteCameBetween(t *testing.T) {
	m := snapshot.NewManager()
	var steps []string
	m.Between(func() {
		if steps = append(steps, "open"); len(steps) == 1 {
			m.HoldOff()
			m.Allow()
		}
	}, func() { steps = append(steps, "undo") })
	require.Equal(t, []string{"open", "undo", "open"}, steps)
}

func TestAWaitingSnapshotOpensBeforeLaterWrites(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := snapshot.NewManager()
		steps := make(chan string, 2)
		m.HoldOff()
		m.HoldOff() // another writer
		go m.Between(func() { steps <- "open" }, func() {})
		synctest.Wait()
		go func() {
			m.HoldOff()
			defer m.Allow()
			steps <- "write"
		}()
		m.Allow()
		synctest.Wait()
		require.Empty(t, steps)
		m.Allow()
		require.Equal(t, []string{"open", "write"}, []string{<-steps, <-steps})
	})
}
