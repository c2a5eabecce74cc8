package nats_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/source/sqlsource"
)

// An instance has the tickets by id and by user, and the open ones by id.
type instance struct {
	byID, open *ticketTable
	byUser     *ticketPath
	cache      *rowcache.Cache
}

func (k tracker) instance() instance {
	cache := newCache(k.t)
	tickets := k.openIn(cache, "tickets")
	open, err := typed.OpenPath[int64, struct{}](k.t.Context(), tickets,
		typed.Path{Name: "open", Partition: []string{"id"}, Where: []typed.Condition{typed.Equals("status", "open")}})
	require.NoError(k.t, err)
	i := instance{tickets, open, k.byUser(tickets), cache}
	k.view(i)
	return i
}

// view returns where each path has ticket 1. Only the late message can bring it to user 8.
func (k tracker) view(i instance) []any {
	byID, _, err := i.byID.Get(k.t.Context(), 1, struct{}{})
	require.NoError(k.t, err)
	open, _, err := i.open.Get(k.t.Context(), 1, struct{}{})
	require.NoError(k.t, err)
	owners := k.owners(i.byUser)
	return []any{byID, open, owners[0], owners[2]}
}

// testLateMessage stands in for a third instance, whose message is late, with plain SQL.
func testLateMessage(t *testing.T, k tracker) {
	const moved, deleted = `UPDATE tickets SET user_id = 8, status = 'closed' WHERE id = 1`, `DELETE FROM tickets WHERE id = 1`
	ctx := context.Background()
	row := ticket{ID: 1, UserID: 9, Status: "closed"}
	none := struct{}{}
	update := func(op rowcache.Op) func(instance) error {
		return func(i instance) error {
			return i.byID.Update(ctx, 1, none, func(ticket, bool) (typed.Edit[ticket], error) { return typed.Edit[ticket]{Op: op, Value: row}, nil })
		}
	}
	writer, reader := k.instance(), k.instance()
	for name, write := range map[string]func(instance) error{
		"Put":                   func(i instance) error { return i.byID.Put(ctx, 1, none, row) },
		"Put by user":           func(i instance) error { return i.byUser.Put(ctx, 8, 1, ticket{ID: 1, UserID: 8}) },
		"Delete":                func(i instance) error { return i.byID.Delete(ctx, 1, none) },
		"Delete at the old":     func(i instance) error { return i.byUser.Delete(ctx, 7, 1) },
		"Delete at the new":     func(i instance) error { return i.byUser.Delete(ctx, 8, 1) },
		"Delete in a filter":    func(i instance) error { return i.open.Delete(ctx, 1, none) },
		"DeleteRange":           func(i instance) error { return i.byID.DeleteRange(ctx, 1, typed.Range[struct{}]{}) },
		"DeleteRange of a user": func(i instance) error { return i.byUser.DeleteRange(ctx, 7, typed.Range[int64]{}) },
		"Update":                update(rowcache.OpPut),
		"Update that deletes":   update(rowcache.OpDelete),
		"Invalidate":            func(i instance) error { return i.byID.Invalidate(ctx, 1, typed.Range[struct{}]{}) },
		"Apply": func(i instance) error {
			var b typed.Batch
			i.byID.In(&b).Put(2, none, ticket{UserID: 8})
			i.byID.In(&b).Delete(1, none)
			return b.Apply(ctx, i.cache)
		},
	} {
		for _, earlier := range []string{moved, deleted} {
			require.NoError(t, writer.byID.Put(ctx, 1, none, ticket{UserID: 7, Status: "open"}))
			k.sync()
			k.view(writer)
			k.view(reader)
			k.exec(earlier)
			require.NoError(t, write(writer), name)
			own := k.view(writer)
			k.sync()
			other := k.view(reader)
			require.NoError(t, reader.byID.InvalidateAll(ctx))
			assert.Equal(t, k.view(reader), own, "the writer, for %s after %s", name, earlier)
			assert.Equal(t, k.view(reader), other, "another instance, for %s after %s", name, earlier)
		}
	}
}

func TestAWriteIsHeardBeforeAnEarlierOne(t *testing.T) {
	t.Parallel()
	testLateMessage(t, newTracker(t))
}

func TestAWriterKeepsItsRowsAndItsSnapshots(t *testing.T) {
	t.Parallel()
	k := newTracker(t)
	writer := k.instance()
	snapshot, err := writer.cache.Snapshot(t.Context())
	require.NoError(t, err)
	defer func() { require.NoError(t, snapshot.Close()) }()
	require.NoError(t, writer.byID.Put(t.Context(), 1, struct{}{}, ticket{UserID: 9}))
	k.sync()
	assert.ElementsMatch(t, []int64{1, 2, 3}, heldIDs(t, writer.byUser))
	_, found, err := writer.byUser.At(snapshot).Get(t.Context(), 7, 1)
	require.NoError(t, err)
	assert.True(t, found)
}

func TestAWriteIsHeardFirstInATableWithACompositeKey(t *testing.T) {
	t.Parallel()
	type (
		seatKey struct {
			Hall string
			Seat int64
		}
		seat struct {
			Hall        string
			Seat, Guest int64
		}
	)
	k := newTracker(t)
	ctx := t.Context()
	k.exec(`CREATE TABLE seats(hall TEXT NOT NULL, seat INTEGER NOT NULL, guest INTEGER NOT NULL, PRIMARY KEY (hall, seat DESC)) WITHOUT ROWID;
		CREATE INDEX by_guest ON seats(guest);
		INSERT INTO seats VALUES ('Größer Saal', -3, 1)`)
	open := func() (*typed.Table[string, int64, seat], func() int) {
		source, err := sqlsource.Open(ctx, k.db, sqlsource.Options{})
		require.NoError(t, err)
		t.Cleanup(func() { require.NoError(t, source.Close()) })
		seats, err := typed.OpenSQL(ctx, newCache(t), source, "seats", typed.Options[string, int64, seat]{Backplane: k.Plane})
		require.NoError(t, err)
		byGuest, err := typed.OpenPath[int64, seatKey](ctx, seats, typed.Path{Partition: []string{"guest"}})
		require.NoError(t, err)
		return seats, func() int {
			rows, _, err := byGuest.Page(ctx, 1, typed.Range[seatKey]{})
			require.NoError(t, err)
			return len(rows)
		}
	}
	seats, ofWriter := open()
	_, ofReader := open()
	k.sync()
	require.Equal(t, [2]int{1, 1}, [2]int{ofWriter(), ofReader()})
	k.exec(`UPDATE seats SET guest = 2`)
	require.Equal(t, [2]int{1, 1}, [2]int{ofWriter(), ofReader()}, "neither has heard of it")
	require.NoError(t, seats.Put(ctx, "Größer Saal", -3, seat{Guest: 3}))
	k.sync()
	assert.Equal(t, [2]int{0, 0}, [2]int{ofWriter(), ofReader()})
}
