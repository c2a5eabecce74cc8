//go:build shoal_invariants

package rowcache_test

import (
	"fmt"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/invariants"
	"github.com/shoal/shoal/rowcache"
)

func TestHookedScanThatJoinsALoadHasATransactionWhichIsPartlySeen(t *testing.T) {
	withFeed(t, func(t *testing.T, f *followed) {
		release, _ := f.holdFirstSync()
		go func() { _, _ = collect(f.table.Scan(ctx, scenePart, span{})) }()
		synctest.Wait()

		var transaction []rowcache.Mutation
		for i := range 40 { // more than one message takes
			transaction = append(transaction, scenePut(fmt.Sprintf("b%02d", i), "new"))
		}
		f.Commit(transaction...)
		applier := make(chan int64, 1)
		messages := 0
		finish := make(chan struct{})
		applied := sceneStart(func() error {
			applier <- int64(goroutineID())
			<-finish
			return f.feed.Apply(transaction)
		})
		id := <-applier
		defer invariants.Install(invariants.Hooks{Reach: func(p invariants.Point) {
			if p == invariants.BeforeMessage && int64(goroutineID()) == id {
				messages++
				if messages == 2 {
					<-finish
				}
			}
		}})()
		finish <- struct{}{}
		synctest.Wait()
		require.Equal(t, "new", f.value("b00"))
		require.Empty(t, applied)

		later := sceneStart(func() []row {
			rows, _ := collect(f.table.Scan(ctx, scenePart, span{}))
			return rows
		})
		synctest.Wait()
		release()
		require.Contains(t, <-later, row{Key: "b00", Value: "new"})
		close(finish)
		require.NoError(t, <-applied)
	})
}
