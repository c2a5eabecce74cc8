package pgfeed

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/shoal/shoal/internal/pgschema"
)

const (
	applicationName = "shoal_pgfeed"

	// closeTimeout bounds the closing of a connection to a server that may be gone.
	closeTimeout = time.Second
)

// parseURL returns the settings that both connections share.
func parseURL(url string) (*pgx.ConnConfig, error) {
	config, err := pgx.ParseConfig(url)
	if err != nil {
		// pgx quotes the string, and in a malformed one it cannot always find the password.
		return nil, errors.New("Options.URL is no valid connection string, or names a file that cannot be read (it is not shown, as it may hold a password)")
	}
	config.DefaultQueryExecMode = pgx.QueryExecModeCacheStatement
	if config.RuntimeParams["application_name"] == "" {
		config.RuntimeParams["application_name"] = applicationName
	}
	delete(config.RuntimeParams, "replication")
	// These override whatever the role or the database has as its defaults.
	maps.Copy(config.RuntimeParams, map[string]string{
		"client_encoding":               "UTF8",
		"default_transaction_isolation": "read committed",
		"default_transaction_read_only": "off",
		"statement_timeout":             "0",
		"lock_timeout":                  "0",
		"idle_session_timeout":          "0",
	})
	return config, nil
}

// connectControl opens the connection for queries.
func connectControl(ctx context.Context, config *pgx.ConnConfig) (*pgx.Conn, error) {
	config = config.Copy()
	maps.Copy(config.RuntimeParams, map[string]string{
		"synchronous_commit": "local", // a commit flushes the WAL, and waits for no standby
		"plan_cache_mode":    "force_generic_plan",
		"enable_seqscan":     "off",
		"search_path":        "pg_catalog",
		"jit":                "off",
	})
	return pgx.ConnectConfig(ctx, config)
}

// connectStream opens the replication connection. The server drops it, and so
// its slot, once it has heard nothing on it for timeout.
func connectStream(ctx context.Context, config *pgx.ConnConfig, timeout time.Duration) (*pgconn.PgConn, error) {
	c := config.Config.Copy()
	for name, value := range pgschema.Settings() {
		// The server ignores the case of a name, and a map has no order.
		maps.DeleteFunc(c.RuntimeParams, func(given, _ string) bool { return strings.EqualFold(given, name) })
		c.RuntimeParams[name] = value
	}
	c.RuntimeParams["replication"] = "database"
	if c.RuntimeParams["wal_sender_timeout"] == "" {
		c.RuntimeParams["wal_sender_timeout"] = strconv.FormatInt(min(timeout, time.Hour).Milliseconds(), 10)
	}
	conn, err := pgconn.ConnectConfig(ctx, c)
	if err != nil {
		return nil, fmt.Errorf("opening a replication connection: %w", err)
	}
	return conn, nil
}

func closeConn(conn *pgconn.PgConn) {
	ctx, cancel := context.WithTimeout(context.Background(), closeTimeout)
	defer cancel()
	_ = conn.Close(ctx) // the socket is closed in any case
	// After a cancelled query, pgx is asking the server to stop it.
	select {
	case <-conn.CleanupDone():
	case <-ctx.Done():
	}
}
