package pglog

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// A slot ends with its connection. The server reserves it at once, and has made it
// when the transactions that were writing have ended.
type slot struct {
	conn *pgconn.PgConn
	name string
	made chan struct{} // closed once err is set, and conn is free
	err  error
}

func makeSlot(ctx context.Context, conn *pgconn.PgConn) *slot {
	s := &slot{conn: conn, name: "shoal_" + strings.ToLower(rand.Text()), made: make(chan struct{})}
	go func() {
		defer close(s.made)
		// So that the server notices a client that dies meanwhile. Not every platform has the setting.
		_, _ = conn.Exec(ctx, "SET client_connection_check_interval = '1s'").ReadAll()
		_, err := conn.Exec(ctx, "SELECT pg_create_logical_replication_slot('"+s.name+"', 'pgoutput', temporary => true)").ReadAll()
		if err != nil {
			s.err = fmt.Errorf("making a replication slot: %w", err)
		}
	}()
	return s
}

// awaitReserved returns once the server can no longer refuse the slot for a fault of the setup.
func (s *slot) awaitReserved(ctx context.Context, control *pgx.Conn) error {
	for made, backoff := false, time.Millisecond; ; backoff = min(2*backoff, longestPoll) {
		select {
		case <-s.made:
			made = true
		case <-time.After(backoff):
		}
		if made && s.err != nil {
			return s.err
		}
		var listed bool
		err := control.QueryRow(ctx, "SELECT EXISTS (SELECT FROM pg_replication_slots WHERE slot_name = $1)", s.name).Scan(&listed)
		if err != nil || listed {
			return err
		}
		if made {
			return errors.New("the slot is gone, or the feed's two connections reached different servers")
		}
	}
}

// start starts the stream. Each transaction is then either streamed or already visible to every SELECT.
func (s *slot) start(ctx context.Context, control *pgx.Conn, publication string) error {
	err := s.awaitEarlierCommits(ctx, control)
	if err != nil && ctx.Err() != nil {
		return fmt.Errorf("%v: %w", errCatchingUp, ctx.Err()) //nolint:errorlint // errCatchingUp itself is not logged
	}
	if err != nil {
		return err
	}
	names := strings.ReplaceAll(quote(publication), "'", "''")
	err = pglogrepl.StartReplication(ctx, s.conn, s.name, 0, pglogrepl.StartReplicationOptions{
		PluginArgs: []string{"proto_version '1'", "publication_names '" + names + "'"},
	})
	if err != nil {
		return fmt.Errorf("starting the stream: %w", err)
	}
	return nil
}

// awaitEarlierCommits waits for the slot, and then for every transaction that is under way. One
// that committed before the slot's start is never streamed, and may still be invisible while it
// waits for a standby.
func (s *slot) awaitEarlierCommits(ctx context.Context, control *pgx.Conn) error {
	select {
	case <-s.made:
	case <-ctx.Done():
		return ctx.Err()
	}
	if s.err != nil {
		return s.err
	}
	barrier, err := takeBarrier(ctx, control)
	for backoff := time.Millisecond; err == nil; backoff = min(2*backoff, 100*time.Millisecond) {
		var now visibility
		err = control.QueryRow(ctx, "SELECT pg_current_snapshot()::text").Scan(&now)
		if err != nil || now.seesAllUpTo(barrier) {
			break
		}
		err = sleep(ctx, backoff)
	}
	return err
}

// takeBarrier returns an xid that is later than that of each transaction which is writing.
// A snapshot's upper bound would not do: transactions above it may be running.
func takeBarrier(ctx context.Context, control *pgx.Conn) (xid, error) {
	var newest uint64
	err := control.QueryRow(ctx, "SELECT pg_current_xact_id()::text::int8").Scan(&newest)
	return xid(newest), err
}
