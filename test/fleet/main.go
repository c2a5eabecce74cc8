// Fleet runs three processes with a small cache each, and a fourth that writes
// plain SQL, on a private PostgreSQL cluster. It kills their connections,
// restarts the server, migrates a table, freezes a process and writes in bulk,
// and gives a verdict on what the caches answered.
//
//	go run ./test/fleet -duration 10m
//
// It exits with 1 if the verdict is a failure, and with 2 if it could not run.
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
