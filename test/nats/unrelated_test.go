package nats_test

import (
	"context"
	"database/sql"
	"errors"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/memo"
	"github.com/shoal/shoal/natsplane"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/source/pgfeed"
	"github.com/shoal/shoal/source/sqlsource"
	"github.com/shoal/shoal/test/nats/natstest"
	"github.com/shoal/shoal/test/pgtest"
)

// A service has the tickets in PostgreSQL, by id and by user.
type service struct {
	cache   *rowcache.Cache
	tickets *ticketTable
	byUser  *ticketPath
}

// newService takes a feed's URL, a server, or neither.
func newService(b *testing.B, db *sql.DB, feedURL string, server *natstest.Server) (n service) {
	ctx := b.Context()
	source, err := sqlsource.Open(ctx, db, sqlsource.Options{})
	require.NoError(b, err)
	n.cache, err = rowcache.New(rowcache.Options{})
	require.NoError(b, err)
	b.Cleanup(func() { require.NoError(b, errors.Join(n.cache.Close(), source.Close())) })
	var options typed.Options[int64, struct{}, ticket]
	if feedURL != "" {
		feed, err := pgfeed.Open(ctx, n.cache, source, pgfeed.Options{URL: feedURL, Publication: "shoal", Tables: []string{"tickets"}})
		require.NoError(b, err)
		b.Cleanup(func() { require.NoError(b, feed.Close()) })
		require.NoError(b, feed.Sync(ctx))
	}
	if server != nil {
		plane, err := natsplane.Open(ctx, natstest.Connect(b, server.URL()), natsplane.Options{})
		require.NoError(b, err)
		b.Cleanup(func() { require.NoError(b, plane.Close()) })
		options.Backplane = plane
	}
	n.tickets, err = typed.OpenSQL(ctx, n.cache, source, "tickets", options)
	require.NoError(b, err)
	n.byUser, err = typed.OpenPath[int64, int64](ctx, n.tickets, typed.Path{Partition: []string{"user_id"}})
	require.NoError(b, err)
	return n
}

// BenchmarkUnrelatedWrites reads the tickets of 100 users, while another instance changes those of
// other users 50 times a second. Each operation is a call of a query for each user, and a snapshot
// that lasts 50 ms. The table has the default replica identity.
func BenchmarkUnrelatedWrites(b *testing.B) {
	cluster := pgtest.New(b, pgtest.Options{})
	for _, link := range []string{"feed", "backplane", "invalidation"} {
		b.Run(link, func(b *testing.B) {
			url := cluster.Database(b)
			db := pgtest.Open(b, url, `
				CREATE TABLE tickets(id bigint PRIMARY KEY, user_id bigint NOT NULL, votes bigint NOT NULL, status text NOT NULL);
				CREATE INDEX ON tickets(user_id, id);
				INSERT INTO tickets SELECT g, g / 5, 0, 'open' FROM generate_series(0, 9999) g;
				CREATE PUBLICATION shoal FOR TABLE tickets`)
			var server *natstest.Server
			if link != "feed" {
				url = ""
				server = natstest.NewServer(b)
			}
			writer := newService(b, db, "", server)
			readBesideWrites(b, newService(b, db, url, server), func(id int64) error {
				if link != "invalidation" {
					return writer.tickets.Put(b.Context(), id, struct{}{}, ticket{id, id / 5, time.Now().UnixNano(), "open"})
				}
				_, err := db.Exec(`UPDATE tickets SET votes = votes + 1 WHERE id = $1`, id)
				return errors.Join(err, writer.tickets.Invalidate(b.Context(), id, typed.Range[struct{}]{}))
			})
		})
	}
}

func readBesideWrites(b *testing.B, n service, write func(id int64) error) {
	const users = 100
	ctx := b.Context()
	m, err := memo.New(n.cache, memo.Options{})
	require.NoError(b, err)
	defer func() { require.NoError(b, m.Close()) }()
	count, err := memo.Define(m, "count", func(ctx context.Context, r *memo.Reader, user int64) (int, error) {
		rows, _, err := n.byUser.At(r).Page(ctx, user, typed.Range[int64]{})
		return len(rows), err
	}, memo.QueryOptions[int]{})
	require.NoError(b, err)
	countAll := func() {
		for user := range int64(users) {
			tickets, err := count.Get(ctx, user)
			require.NoError(b, err)
			require.Equal(b, 5, tickets)
		}
	}
	countAll()

	var writer sync.WaitGroup
	var writes, tooOld int64
	writing, stop := context.WithCancel(ctx)
	defer stop()
	writer.Go(func() {
		for tick := time.Tick(20 * time.Millisecond); writing.Err() == nil; writes++ {
			<-tick
			assert.NoError(b, write(5000+writes%5000))
		}
	})
	before := m.Stats().Computations
	for b.Loop() {
		countAll()
		err := n.cache.View(ctx, func(s *rowcache.Snapshot) (err error) {
			time.Sleep(50 * time.Millisecond)
			for user := int64(0); user < users && err == nil; user++ {
				_, _, err = n.byUser.At(s).Page(ctx, user, typed.Range[int64]{})
			}
			return err
		})
		if err != nil {
			require.ErrorIs(b, err, rowcache.ErrSnapshotTooOld)
			tooOld++
		}
	}
	stop()
	writer.Wait()
	b.ReportMetric(float64(writes)/b.Elapsed().Seconds(), "writes/s")
	b.ReportMetric(100-100*float64(m.Stats().Computations-before)/float64(users*b.N), "%hits")
	b.ReportMetric(100*float64(tooOld)/float64(b.N), "%too-old")
}
