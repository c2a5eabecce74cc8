package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/shoal/shoal/test/pgtest"
)

const (
	instances     = 3
	drillInterval = 25 * time.Second
)

func runFleet(ctx context.Context, c config, progress io.Writer) (o outcome, err error) {
	// A child that hangs is killed.
	ctx, cancel := context.WithTimeout(ctx, c.duration+5*patience)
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

	children := make([]*member, 1+instances)
	err = together(len(children), func(id int) (err error) {
		children[id], err = startMember(ctx, role{URL: url, ID: id, WithoutFeed: c.withoutFeed, Verbose: c.verbose})
		return err
	})
	if err != nil {
		return o, err
	}
	o.drills = map[string]int{}
	if err := o.disturb(ctx, cluster, &fleet{db: db, caches: children[1:], done: o.drills}, c.duration, progress); err != nil {
		return o, err
	}
	o.caches = make([]report, instances)
	err = together(instances, func(i int) (err error) {
		if err = children[i+1].Finish(&o.caches[i]); err != nil {
			return fmt.Errorf("cache %d: %w", i+1, err)
		}
		return nil
	})
	if err != nil {
		return o, err
	}
	if err = children[0].Finish(&o.writer); err != nil {
		return o, fmt.Errorf("the writer: %w", err)
	}
	for deadline := time.Now().Add(patience); ; time.Sleep(20 * time.Millisecond) {
		err := db.QueryRowContext(ctx, "SELECT count(*) FROM pg_replication_slots").Scan(&o.slotsLeft)
		if err != nil || o.slotsLeft == 0 || time.Now().After(deadline) {
			return o, err
		}
	}
}

// together makes n calls at once.
func together(n int, call func(i int) error) error {
	errs := make([]error, n)
	var calls sync.WaitGroup
	for i := range n {
		calls.Go(func() { errs[i] = call(i) })
	}
	calls.Wait()
	return errors.Join(errs...)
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
