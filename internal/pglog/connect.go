package pglog

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/shoal/shoal/internal/pgtext"
)

const (
	applicationName = "shoal_pgfeed"

	// closeTimeout bounds the closing of a connection to a server that may be gone.
	closeTimeout = time.Second
)

// ParseURL is pgxpool.ParseConfig with an error that cannot hold a password.
func ParseURL(url string) (*pgxpool.Config, error) {
	config, err := pgxpool.ParseConfig(url)
	if err != nil {
		// pgx quotes the string, and in a malformed one it cannot always find the password.
		return nil, errors.New("Options.URL is no valid connection string, or names a file that cannot be read (it is not shown, as it may hold a password)")
	}
	return config, nil
}

// configure returns the configuration of one connection. Its settings override those of the pool,
// the role and the database.
func configure(ctx context.Context, pool *pgxpool.Config, settings map[string]string) (*pgx.ConnConfig, error) {
	config := pool.ConnConfig.Copy()
	if pool.BeforeConnect != nil {
		if err := pool.BeforeConnect(ctx, config); err != nil {
			return nil, fmt.Errorf("the pool's BeforeConnect: %w", err)
		}
	}
	config.DefaultQueryExecMode = pgx.QueryExecModeCacheStatement
	config.StatementCacheCapacity = 4096 // see checkParents
	config.Tracer = nil                  // the probes would flood it
	maps.Copy(settings, map[string]string{
		"application_name":              cmp.Or(config.RuntimeParams["application_name"], applicationName),
		"client_encoding":               "UTF8",
		"default_transaction_isolation": "read committed",
		"default_transaction_read_only": "off",
		"statement_timeout":             "0",
		"lock_timeout":                  "0",
		"idle_session_timeout":          "0",
	})
	for name := range settings {
		// The server ignores the case of a name, and a map has no order.
		maps.DeleteFunc(config.RuntimeParams, func(given, _ string) bool { return strings.EqualFold(given, name) })
	}
	maps.Copy(settings, config.RuntimeParams)
	config.RuntimeParams = settings
	return config, nil
}

// connectControl opens the connection for queries.
func connectControl(ctx context.Context, pool *pgxpool.Config) (*pgx.Conn, error) {
	config, err := configure(ctx, pool, map[string]string{
		"replication":        "off",
		"synchronous_commit": "local", // a commit flushes the WAL, and waits for no standby
		"plan_cache_mode":    "force_generic_plan",
		"enable_seqscan":     "off",
		"search_path":        "pg_catalog",
		"jit":                "off",
	})
	if err != nil {
		return nil, err
	}
	conn, err := pgx.ConnectConfig(ctx, config)
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok && strings.HasPrefix(refusal.Message, "unsupported startup parameter") {
		return nil, fmt.Errorf("%w; a feed cannot go through a pooler such as PgBouncer: give it the server's own address as Options.URL", err)
	}
	return conn, err
}

// connectStream opens the replication connection. The server drops it, and so
// its slot, once it has heard nothing on it for timeout.
func connectStream(ctx context.Context, pool *pgxpool.Config, timeout time.Duration) (*pgconn.PgConn, error) {
	settings := pgtext.Settings()
	settings["replication"] = "database"
	config, err := configure(ctx, pool, settings)
	if err != nil {
		return nil, err
	}
	if config.RuntimeParams["wal_sender_timeout"] == "" {
		config.RuntimeParams["wal_sender_timeout"] = strconv.FormatInt(min(timeout, time.Hour).Milliseconds(), 10)
	}
	conn, err := pgconn.ConnectConfig(ctx, &config.Config)
	if err != nil {
		return nil, fmt.Errorf("opening a replication connection: %w", err)
	}
	return conn, nil
}

func closeConn(conn *pgconn.PgConn) {
	ctx, cancel := context.WithTimeout(context.Background(), closeTimeout)
	defer cancel()
	// The stream is stopped by a deadline. Unless it says goodbye, the server logs an error.
	_ = conn.Conn().SetDeadline(time.Time{})
	_ = conn.Close(ctx) // the socket is closed in any case
	// After a cancelled query, pgx is asking the server to stop it.
	select {
	case <-conn.CleanupDone():
	case <-ctx.Done():
	}
}
