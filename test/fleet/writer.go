package main

import (
	"context"
	"database/sql"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/harness"
	"github.com/shoal/shoal/test/harness/child"
)

// writerPause leaves most of a small machine to the readers.
const writerPause = 4 * time.Millisecond * slowdown

// write commits plain SQL until its input closes.
func write(ctx context.Context, db *sql.DB) error {
	tally := harness.NewTally()
	var steps []harness.Step
	for _, body := range []func(context.Context, *sql.Tx) error{changeBank, postMessage, changeTeam, count, changeProfile} {
		steps = append(steps, func(ctx context.Context) error { return transact(ctx, db, tally, body) })
	}
	stop := tally.Repeat(ctx, harness.Every(writerPause), steps...)
	child.Serve(func(order) (bool, error) { return false, errors.ErrUnsupported })
	stop()
	return child.Report(tally.Report(rowcache.Stats{}))
}

// transact rolls some transactions back, and commits some without waiting for the disk.
func transact(ctx context.Context, db *sql.DB, tally *harness.Tally, body func(context.Context, *sql.Tx) error) error {
	tx, err := db.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	if rand.N(4) == 0 {
		_, err = tx.ExecContext(ctx, "SET LOCAL synchronous_commit = off")
	}
	if err == nil {
		err = body(ctx, tx)
	}
	if err != nil || rand.N(20) == 0 {
		return errors.Join(err, tx.Rollback())
	}
	if err := tx.Commit(); err != nil {
		return err
	}
	tally.Count(commits)
	return nil
}

func changeBank(ctx context.Context, tx *sql.Tx) error {
	bank := pick(banks)
	amount := 1 + rand.N(100)
	const transfer = "UPDATE accounts SET balance = balance + $2, version = version + 1, branch = coalesce($3, branch) WHERE id = $1"
	var moveTo *int
	if rand.N(3) == 0 {
		moveTo = new(bank*branches + rand.N(branches))
	}
	if _, err := tx.ExecContext(ctx, transfer, bank*accounts+rand.N(accounts), -amount, moveTo); err != nil {
		return err
	}
	if rand.N(2000) == 0 { // larger than a cache
		if _, err := tx.ExecContext(ctx, "UPDATE accounts SET version = version + 1"); err != nil {
			return err
		}
	}
	_, err := tx.ExecContext(ctx, transfer, bank*accounts+rand.N(accounts), amount, nil)
	return err
}

func postMessage(ctx context.Context, tx *sql.Tx) error {
	_, err := tx.ExecContext(ctx, `
		WITH channel AS (UPDATE channels SET last = last + 1 WHERE id = $1 RETURNING id, last),
			trimmed AS (DELETE FROM messages WHERE channel = $1 AND seq = (SELECT last - $2 FROM channel))
		INSERT INTO messages SELECT id, last, repeat('m', 100) FROM channel`, pick(channels), keptMessages)
	return err
}

func count(ctx context.Context, tx *sql.Tx) error {
	_, err := tx.ExecContext(ctx, "UPDATE counters SET n = n + 1 WHERE id % 4 = $1", rand.N(4))
	return err
}

// changeProfile favours the first rows, which are read all the time, and reaches every table partition.
func changeProfile(ctx context.Context, tx *sql.Tx) error {
	_, err := tx.ExecContext(ctx, "UPDATE profiles SET version = version + 1 WHERE id % $1 = $2", profiles, pick(profiles))
	return err
}

// taskChanges each take a slot, and a project or NULL.
var taskChanges = []string{
	"UPDATE tasks SET version = version + 1, project = $2 WHERE slot = $1",
	"UPDATE tasks SET version = version + 1, touched_at = CASE WHEN $2::int IS NOT NULL THEN clock_timestamp() END WHERE slot = $1",
	"UPDATE tasks SET version = version + 1, status = CASE WHEN $2::int IS NULL THEN 'closed' ELSE 'open' END WHERE slot = $1",
	"UPDATE tasks SET version = version + 1, project = $2, name = translate(name, 'ab', 'ba') WHERE slot = $1",
	"UPDATE tasks SET version = version + 1, project = $2, replaces = id, id = DEFAULT WHERE slot = $1",
	`WITH old AS (DELETE FROM tasks WHERE slot = $1 RETURNING *)
		INSERT INTO tasks (slot, name, project, replaces, version) SELECT slot, name, $2, id, version + 1 FROM old`,
}

func changeTeam(ctx context.Context, tx *sql.Tx) error {
	team := pick(teams)
	for range 1 + rand.N(3) {
		var project *int
		if rand.N(4) > 0 {
			project = new(team*projects + rand.N(projects))
		}
		if _, err := tx.ExecContext(ctx, taskChanges[rand.N(len(taskChanges))], team*slots+rand.N(slots), project); err != nil {
			return err
		}
	}
	return nil
}
