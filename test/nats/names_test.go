package nats_test

import (
	"database/sql"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/test/nats/natstest"
	"github.com/shoal/shoal/test/pgtest"
)

func TestAPublisherReachesASQLTableInAnySpelling(t *testing.T) {
	t.Parallel()
	k := newTracker(t)
	for _, name := range []string{"TICKETS", `"Tickets"`, "main.tickets"} {
		publisher, err := typed.NewPublisher[int64, struct{}](k.Plane, name)
		require.NoError(t, err)
		for _, invalidate := range []func() error{
			func() error { return publisher.Invalidate(t.Context(), 1, typed.Range[struct{}]{}) },
			func() error { return k.Invalidate(t.Context(), name, nil, rowcache.Range{}) },
			func() error { return k.InvalidateAll(t.Context(), name) },
		} {
			tickets := k.open()
			require.NoError(t, invalidate())
			k.sync()
			assert.Empty(t, heldIDs(t, tickets), name)
		}
	}
}

func TestAMapHearsOfItsNameInAnyCaseAndOfNoOther(t *testing.T) {
	t.Parallel()
	n := newNode(t, natstest.NewServer(t), longLag)
	users := n.users(new(database), 1)
	require.NoError(t, n.InvalidateAll(t.Context(), "users.v2"))
	n.sync()
	assert.True(t, users.holds(1))
	require.NoError(t, n.InvalidateAll(t.Context(), "Users"))
	n.sync()
	assert.False(t, users.holds(1))
}

func TestPostgres(t *testing.T) {
	t.Parallel()
	url := pgtest.New(t, pgtest.Options{}).Database(t)
	outside := pgtest.Open(t, url, `CREATE SCHEMA app;
		CREATE TABLE app.tickets(id bigint PRIMARY KEY, user_id bigint NOT NULL, votes bigint NOT NULL, status text NOT NULL);
		CREATE INDEX ON app.tickets(user_id, id);
		INSERT INTO app.tickets VALUES (1, 7, 0, 'open'), (2, 8, 0, 'open'), (3, 9, 0, 'open')`)
	inside := pgtest.Open(t, url+"&search_path=app")
	n := newNode(t, natstest.NewServer(t), longLag)

	var all []*ticketTable
	for name, db := range map[string]*sql.DB{"tickets": inside, "App.Tickets": inside, "app.tickets": outside, `"app"."tickets"`: outside} {
		all = append(all, tracker{n, db}.openIn(newCache(t), name))
	}
	for i, writer := range all {
		require.NoError(t, writer.Put(t.Context(), 3, struct{}{}, ticket{UserID: 9, Votes: int64(i + 1)}))
		n.sync()
		for _, reader := range all {
			row, _, err := reader.Get(t.Context(), 3, struct{}{})
			require.NoError(t, err)
			assert.EqualValues(t, i+1, row.Votes, "from %s to %s", writer.Name(), reader.Name())
		}
	}
	testLateMessage(t, tracker{n, inside})
}
