// Fleet runs three processes with a small cache each, and a fourth that writes
// plain SQL, on a private PostgreSQL cluster. It kills their connections,
// restarts the server, migrates a table, freezes a process and writes in bulk,
// and gives a verdict on what the caches answered.
//
//	go run ./test/fleet -duration 10m
//
// It exits with 1 if the verdict is a failure, and with 2 if it could not run.
//
// # Checks
//
// A run fails on any of these. With -without-feed, which leaves the query cache its own feed,
// it must fail on the first three.
//
//   - A torn snapshot: a bank whose balances do not add up, or a channel whose row does not name its
//     last message.
//   - Paths that disagree: a snapshot whose tasks by id, by unique name, and by project and time under
//     a filter are not the same rows, or in which a replaced id still finds one.
//   - A stale read: one that lacks a commit from before a Sync, or the instance's own write, also
//     through another path. The same goes for the results of each process's query cache.
//   - A row back in time: outside snapshots, an older version than an earlier read of the same key of
//     the same path showed.
//   - A read or write that hangs for a minute, or a kind of them that never succeeds.
//
// # Drills
//
// About twice a minute come the drills, one at a time:
//
//   - A rolling migration. One table gains a column, which is backfilled and replaces another. Then
//     come a new index, REINDEX and a new table partition. After each step, both of its paths must equal
//     a SELECT, and every table must have hits again. No other table may be suspended or emptied, however
//     briefly; for the index and REINDEX, nor may this one. A migration during which the feed passes
//     MaxLag does not count.
//   - A frozen instance. One process gets SIGSTOP while it reads a row without a pause. The row is
//     updated, and SIGCONT follows more than MaxLag later. No Get, scan, snapshot or cached statement
//     that starts after the thaw may have the old row.
//   - A bulk write. Large transactions go into an unpublished table, while each cache misses on rows
//     that keep changing. No row may go back in time. The summary has the latency of those misses
//     beside a plain SELECT's, and does not judge it.
//
// A run also fails if a check or a drill never met a cache that was serving hits.
package main

import (
	"context"
	"database/sql"
	"errors"
	"flag"
	"io"
	"time"

	_ "github.com/jackc/pgx/v5/stdlib" // the driver

	"github.com/shoal/shoal/test/harness"
	"github.com/shoal/shoal/test/harness/child"
)

func main() {
	memberRole.PlayIfChild(play)
	harness.Main(new(config))
}

type config struct {
	duration    time.Duration
	withoutFeed bool
	verbose     bool
}

func (c *config) Define(flags *flag.FlagSet) {
	flags.DurationVar(&c.duration, "duration", time.Minute, "how long to run")
	flags.BoolVar(&c.withoutFeed, "without-feed", false, "open no feed, to show that the checks can fail")
	flags.BoolVar(&c.verbose, "v", false, "log each suspension and its end")
}

func (c *config) Validate() error {
	if c.duration <= 0 {
		return errors.New("-duration must be positive")
	}
	return nil
}

func (c *config) Run(ctx context.Context, out io.Writer) (passed bool, _ error) {
	o, err := runFleet(ctx, *c, out)
	return err == nil && rules.Verdict(out, o.summary(), o.caches, o.failures()), err
}

const memberRole child.Role[role] = "SHOAL_FLEET_ROLE"

type role struct {
	URL         string
	ID          int // 0 is the writer
	WithoutFeed bool
	Verbose     bool
}

// play is the life of a child.
func play(r role) error {
	db, err := sql.Open("pgx", r.URL)
	if err != nil {
		return err
	}
	db.SetMaxIdleConns(8)
	if r.ID == 0 {
		return write(context.Background(), db)
	}
	return serve(context.Background(), db, r)
}
