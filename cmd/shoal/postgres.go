package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"

	"github.com/shoal/shoal/internal/sqltable"
)

const defaultConnectTimeout = 10 * time.Second

// commitsSQL gives a text that changes whenever a transaction that wrote ends, in
// any database of the server. The counts for one table lag by seconds.
const commitsSQL = "SELECT pg_current_snapshot()::text"

// A postgresTable is a table on a user's server, which is only read.
type postgresTable struct {
	databaseInfo
	config  *pgx.ConnConfig
	watch   *sql.DB
	commits string
}

func openPostgres(ctx context.Context, url, table string) (_ database, err error) {
	config, err := parsePostgresURL(url)
	if err != nil {
		return nil, err
	}
	config.RuntimeParams["default_transaction_read_only"] = "on"
	config.RuntimeParams["client_encoding"] = "UTF8"
	if config.RuntimeParams["application_name"] == "" {
		config.RuntimeParams["application_name"] = "shoal"
	}
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = defaultConnectTimeout
	}
	// The workload's queries cannot be cancelled, and one may be waiting for a lock.
	dial := config.DialFunc
	config.DialFunc = func(dialing context.Context, network, address string) (net.Conn, error) {
		conn, err := dial(dialing, network, address)
		if err == nil {
			context.AfterFunc(ctx, func() { _ = conn.Close() }) // it may be closed already
		}
		return conn, err
	}

	p := &postgresTable{config: config, watch: stdlib.OpenDB(*config)}
	p.databaseInfo = databaseInfo{name: postgresName(config), table: table, shared: true}
	defer func() {
		if err != nil {
			err = errors.Join(fmt.Errorf("%s: %w", p.name, err), p.close())
		}
	}()
	if err := p.watch.PingContext(ctx); err != nil {
		return nil, errors.New(strings.Join(strings.Fields(err.Error()), " ")) // it has a line for each attempt
	}
	if err := checkTable(ctx, p); err != nil {
		return nil, err
	}
	return p, p.watch.QueryRowContext(ctx, commitsSQL+", pg_database_size(current_database())").Scan(&p.commits, &p.bytes)
}

func (p *postgresTable) info() databaseInfo { return p.databaseInfo }

func (p *postgresTable) connect() (*sql.DB, error) { return stdlib.OpenDB(*p.config), nil }

func (p *postgresTable) keyspace(ctx context.Context, path *sqltable.Path, progress *progress) (*keyspace, error) {
	return sampleTable(ctx, p, path, progress)
}

func (p *postgresTable) changed(ctx context.Context) bool {
	var commits string
	err := p.watch.QueryRowContext(ctx, commitsSQL).Scan(&commits)
	return err == nil && commits != p.commits
}

func (p *postgresTable) close() error { return p.watch.Close() }
