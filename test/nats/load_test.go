package nats_test

import (
	"context"
	"math/rand/v2"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/test/nats/natstest"
)

func TestAnObserverThatBlocksSuspendsThePlaneAndHoldsUpNoCall(t *testing.T) {
	t.Parallel()
	s := natstest.NewServer(t)
	db := new(database)
	n := newNode(t, s, shortLag)
	reader, writer := n.users(db, 1, 2), newNode(t, s, longLag).users(db)
	blocked, release := context.WithCancel(t.Context())
	defer release()
	stop, err := reader.Table().Untyped().Observe(t.Context(), func(all []rowcache.Mutation) func() {
		if all[0].Op == rowcache.OpInvalidate {
			<-blocked.Done()
		}
		return nil
	})
	require.NoError(t, err)
	defer stop()
	for key := range int64(2) {
		db.set(key+1, "new")
		require.NoError(t, writer.Invalidate(t.Context(), key+1))
	}
	eventually(t, "reads go through", func() bool { return reader.get(2) == "new" })
	require.NoError(t, reader.Put(t.Context(), 3, ""))
	release()
	n.sync()
	assert.Equal(t, "new", reader.get(1))
	assert.Equal(t, "new", reader.get(2))
}

func TestABatchOfManyMessagesReachesEveryPath(t *testing.T) {
	t.Parallel()
	k := newTracker(t)
	writer, reader := k.instance(), k.instance()
	var b typed.Batch
	for id := range int64(3000) {
		writer.byID.In(&b).Put(3000-id, struct{}{}, ticket{UserID: 10 + id})
	}
	require.NoError(t, b.Apply(t.Context(), writer.cache))
	k.sync()
	assert.Greater(t, reader.cache.Stats().Feeds[streamName].Transactions, int64(1))
	assert.Equal(t, [3][]int64{}, k.owners(reader.byUser))
}

func TestPathsAgreeAfterRacingMoves(t *testing.T) {
	t.Parallel()
	k := newTracker(t)
	all := []instance{k.instance(), k.instance()}
	var writers sync.WaitGroup
	for _, i := range all {
		for id := range int64(3) {
			writers.Go(func() {
				for range 50 {
					user := 7 + rand.N[int64](3)
					assert.NoError(t, i.byID.Put(t.Context(), id+1, struct{}{}, ticket{UserID: user}))
					k.owners(i.byUser)
				}
			})
		}
	}
	writers.Wait()
	k.sync()
	for _, i := range all {
		assert.Equal(t, k.owners(k.instance().byUser), k.owners(i.byUser))
	}
}
