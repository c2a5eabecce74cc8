package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/shirou/gopsutil/v4/process"

	"github.com/shoal/shoal/bench/internal/rows"
	"github.com/shoal/shoal/querycache"
	"github.com/shoal/shoal/test/pgtest"
)

// clients is the number of concurrent requests, and the size of each pool.
const clients = 8

// A setup is one server with a copy of the database for each contestant, so that none sees another's writes.
type setup struct {
	options
	cluster       *pgtest.Cluster
	admin         pooled
	plain, cached pooled
	aside         cacheAside
	queries       *querycache.Cache
	pick          func(*rand.Rand) int // a tenant
	closers       []func()
}

func (s *setup) open(ctx context.Context) (err error) {
	s.pick = rows.Zipf(s.tenants)
	// All pages are in memory. With the default cost of a random one, joins would scan whole tables, and flatter a cache.
	settings := map[string]string{"shared_buffers": "512MB", "max_wal_size": "4GB", "random_page_cost": "1.1"}
	if s.cluster, err = pgtest.Start(ctx, pgtest.Options{TCP: true, Settings: settings}); err != nil {
		return err
	}
	s.closers = append(s.closers, func() { _ = s.cluster.Close() }) // its data is of no use
	if err := s.create(ctx); err != nil {
		return err
	}
	for name, p := range map[string]*pooled{"postgres": &s.admin, "plain": &s.plain, "cached": &s.cached, "aside": &s.aside.database} {
		config, err := pgxpool.ParseConfig(s.cluster.TCPURL(name, "disable"))
		if err != nil {
			return err
		}
		config.MaxConns = clients
		if p == &s.cached {
			if s.queries, err = querycache.Attach(ctx, config, querycache.Options{Publication: "shoal"}); err != nil {
				return err
			}
			s.closers = append(s.closers, func() { _ = s.queries.Close() }) // likewise
		}
		if p.Pool, err = pgxpool.NewWithConfig(ctx, config); err != nil {
			return err
		}
		s.closers = append(s.closers, p.Close)
	}
	var stopRedis func()
	if s.aside.redis, stopRedis, err = startRedis(ctx); err != nil {
		return err
	}
	s.closers = append(s.closers, stopRedis)
	for deadline := time.Now().Add(time.Minute); s.queries.Stats().Suspension != ""; time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			return errors.New("the feed does not start: " + s.queries.Stats().Suspension)
		}
	}
	return nil
}

func (s *setup) create(ctx context.Context) error {
	script := schema(s.tenants)
	if s.full {
		script += "; ALTER TABLE entries REPLICA IDENTITY FULL"
	}
	for _, step := range [][2]string{
		{"postgres", "CREATE DATABASE plain"}, {"plain", script}, {"plain", "VACUUM ANALYZE"},
		{"postgres", "CREATE DATABASE cached TEMPLATE plain STRATEGY file_copy"}, {"postgres", "CREATE DATABASE aside TEMPLATE plain STRATEGY file_copy"},
	} {
		conn, err := pgx.Connect(ctx, s.cluster.URL(step[0]))
		if err != nil {
			return err
		}
		_, err = conn.Exec(ctx, step[1])
		if err = errors.Join(err, conn.Close(ctx)); err != nil {
			return err
		}
	}
	return nil
}

func (s *setup) close() {
	for _, closer := range slices.Backward(s.closers) {
		closer()
	}
}

// databaseCPU returns the seconds that the server's processes for a database have used, with those of its feed.
func (s *setup) databaseCPU(ctx context.Context, database string) (seconds float64, _ error) {
	rows, _ := s.admin.Query(ctx, `SELECT pid FROM pg_stat_activity WHERE datname = $1 AND backend_type IN ('client backend', 'walsender')`, database)
	pids, err := pgx.CollectRows(rows, pgx.RowTo[int32])
	if err != nil {
		return 0, err
	}
	for _, pid := range pids {
		times, err := (&process.Process{Pid: pid}).TimesWithContext(ctx)
		if err != nil {
			return 0, fmt.Errorf("the CPU time of the server's process %d: %w", pid, err)
		}
		seconds += times.User + times.System
	}
	return seconds, nil
}
