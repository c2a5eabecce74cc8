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
)

// startStream makes a slot, which ends with its connection, and starts the stream. Each transaction is
// then either streamed or already visible to every SELECT.
func (s *session) startStream(ctx context.Context) error {
	conn := s.stream.conn
	slot := "shoal_" + strings.ToLower(rand.Text())
	// So that the server notices a client that dies while the slot waits for the transactions that are
	// writing. Not every platform has the setting.
	_, _ = conn.Exec(ctx, "SET client_connection_check_interval = '1s'").ReadAll()
	_, err := conn.Exec(ctx, "SELECT pg_create_logical_replication_slot('"+slot+"', 'pgoutput', temporary => true)").ReadAll()
	if err == nil {
		err = s.awaitEarlierCommits(ctx, slot)
	}
	if err != nil && ctx.Err() != nil {
		return fmt.Errorf("%v: %w", errCatchingUp, ctx.Err()) //nolint:errorlint // errCatchingUp itself is not logged
	}
	if err != nil {
		return s.server.explain(fmt.Errorf("making a replication slot: %w", err))
	}
	names := strings.ReplaceAll(quote(s.log.options.Publication), "'", "''")
	err = pglogrepl.StartReplication(ctx, conn, slot, 0, pglogrepl.StartReplicationOptions{
		PluginArgs: []string{"proto_version '1'", "publication_names '" + names + "'"},
	})
	if err != nil {
		return fmt.Errorf("starting the stream: %w", err)
	}
	return nil
}

// awaitEarlierCommits waits for every transaction that is under way. One that committed before the
// slot's start is never streamed, and may still be invisible while it waits for a standby.
func (s *session) awaitEarlierCommits(ctx context.Context, slot string) error {
	barrier, err := takeBarrier(ctx, s.control)
	for backoff := time.Millisecond; err == nil; backoff = min(2*backoff, 100*time.Millisecond) {
		var now visibility
		err = s.control.QueryRow(ctx, "SELECT pg_current_snapshot()::text FROM pg_replication_slots WHERE slot_name = $1", slot).Scan(&now)
		if errors.Is(err, pgx.ErrNoRows) {
			return errors.New("it is gone, or the feed's two connections reached different servers")
		}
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
