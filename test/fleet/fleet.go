package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/shoal/shoal/test/harness"
	"github.com/shoal/shoal/test/harness/child"
	"github.com/shoal/shoal/test/pgtest"
)

const (
	instances     = 3
	drillInterval = 25 * time.Second
)

func runFleet(ctx context.Context, c config, progress io.Writer) (o outcome, err error) {
	// A child that hangs is killed.
	ctx, cancel := context.WithTimeout(ctx, c.duration+5*harness.Patience)
	defer cancel()
	cluster, err := pgtest.Start(ctx, pgtest.Options{})
	if err != nil {
		return o, err
	}
	defer func() { err = errors.Join(err, cluster.Close()) }()
	url := cluster.URL("postgres")
	db, err := sql.Open("pgx", url)
	if err != nil {
		return o, err
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	db.SetMaxIdleConns(0) // none is left to be killed
	if _, err := db.ExecContext(ctx, schema); err != nil {
		return o, err
	}

	writer, err := memberRole.Start(ctx, role{URL: url})
	if err != nil {
		return o, fmt.Errorf("the writer: %w", err)
	}
	defer func() { err = errors.Join(err, writer.Kill()) }()
	caches, err := harness.Start(instances, func(i int) (*child.Process, error) {
		return memberRole.Start(ctx, role{URL: url, ID: i + 1, WithoutFeed: c.withoutFeed, Verbose: c.verbose})
	})
	if err != nil {
		return o, err
	}
	defer func() { err = errors.Join(err, caches.Kill()) }()
	o.drills = map[string]int{}
	if err := o.disturb(ctx, cluster, &fleet{db: db, caches: caches, done: o.drills}, c.duration, progress); err != nil {
		return o, err
	}
	if o.caches, err = caches.Finish(); err != nil {
		return o, err
	}
	if err = writer.Finish(&o.writer); err != nil {
		return o, fmt.Errorf("the writer: %w", err)
	}
	for deadline := time.Now().Add(harness.Patience); ; time.Sleep(20 * time.Millisecond) {
		err := db.QueryRowContext(ctx, "SELECT count(*) FROM pg_replication_slots").Scan(&o.slotsLeft)
		if err != nil || o.slotsLeft == 0 || time.Now().After(deadline) {
			return o, err
		}
	}
}

// victims select the connections to kill, in turn.
var victims = []string{
	"backend_type = 'walsender' ORDER BY random() LIMIT 1",
	"backend_type = 'client backend' AND application_name = 'shoal_pgfeed' ORDER BY random() LIMIT 1",
	"backend_type = 'client backend' ORDER BY random() LIMIT 4",
	"backend_type IN ('client backend', 'walsender')",
}

// disturb kills connections at even intervals, and at every tenth of them, from the fifth on, restarts the server.
// The drills come before the first kill, and then every half minute or so.
func (o *outcome) disturb(ctx context.Context, cluster *pgtest.Cluster, f *fleet, d time.Duration, progress io.Writer) error {
	steps := max(10, int(d/(10*time.Second)))
	began := time.Now()
	interval := d / time.Duration(steps)
	var drilled time.Time
	for step := 1; ; step++ {
		select {
		case <-time.After(max(time.Until(began.Add(interval*time.Duration(step))), min(interval, time.Second))): // even after long drills
		case <-ctx.Done():
			return ctx.Err()
		}
		if step < steps && time.Since(drilled) > drillInterval {
			if err := f.runDrills(ctx); err != nil {
				return err
			}
			drilled = time.Now()
		}
		switch {
		case step == steps:
			return f.makeUpDrills(ctx)
		case step%10 == 5:
			if err := cluster.Restart(ctx); err != nil {
				return err
			}
			o.restarts++
			_, _ = fmt.Fprintf(progress, "%s restarted the server, %v in\n", time.Now().Format(time.TimeOnly), time.Since(began).Round(time.Second))
		default:
			var killed int
			err := f.db.QueryRowContext(ctx, `SELECT count(*) FILTER (WHERE pg_terminate_backend(pid))
				FROM (SELECT pid FROM pg_stat_activity WHERE pid <> pg_backend_pid() AND `+victims[step%len(victims)]+`) chosen`).Scan(&killed)
			if err != nil {
				return err
			}
			o.killed += killed
		}
	}
}
