package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"path/filepath"

	_ "modernc.org/sqlite" // the driver

	"github.com/shoal/shoal/test/harness"
)

type table int

const (
	users table = iota // cached in maps with a loader
	tasks              // written through the cache, and read by id and by owner
	tables
)

const (
	rows int64 = 32 // in each table, with ids from 0
	// The first rows are hot: they take half the writes, and are written throughout a drill. The
	// others are left alone from before a fault is healed, so that no later message hides a lost one.
	hotRows int64 = 4

	owners int64 = 4 // from 1
	nobody int64 = 0 // in the history, owns a task that was deleted
)

type task struct {
	ID, Owner int64
	Writer    int64
	Version   int64 // set by the database
}

// The triggers number the changes in the order of their commits, however the writers race.
const schema = `
CREATE TABLE users (id INTEGER PRIMARY KEY, version INTEGER NOT NULL);
CREATE TABLE tasks (id INTEGER PRIMARY KEY, owner INTEGER NOT NULL, writer INTEGER NOT NULL, version INTEGER NOT NULL);
CREATE INDEX tasks_by_owner ON tasks (owner);
CREATE TABLE history (version INTEGER PRIMARY KEY, id INTEGER NOT NULL, owner INTEGER NOT NULL, writer INTEGER);
CREATE INDEX history_by_id ON history (id, version);

CREATE TRIGGER inserted AFTER INSERT ON tasks BEGIN
	INSERT INTO history (id, owner, writer) VALUES (new.id, new.owner, new.writer);
	UPDATE tasks SET version = (SELECT max(version) FROM history) WHERE id = new.id;
END;
CREATE TRIGGER updated AFTER UPDATE OF writer ON tasks BEGIN
	INSERT INTO history (id, owner, writer) VALUES (new.id, new.owner, new.writer);
	UPDATE tasks SET version = (SELECT max(version) FROM history) WHERE id = new.id;
END;
CREATE TRIGGER deleted AFTER DELETE ON tasks BEGIN
	INSERT INTO history (id, owner) VALUES (old.id, 0);
END;`

// A database answers with plain SQL.
type database struct{ *sql.DB }

func openDatabase(dir string) (database, error) {
	db, err := sql.Open("sqlite", fmt.Sprintf("%s?_pragma=busy_timeout(%d)&_pragma=journal_mode(wal)&_pragma=synchronous(off)",
		filepath.Join(dir, "db"), harness.Patience.Milliseconds()))
	if err == nil {
		db.SetMaxIdleConns(16)
	}
	return database{db}, err
}

func (db database) create(ctx context.Context) error {
	_, err := db.ExecContext(ctx, schema)
	for id := int64(0); id < rows && err == nil; id++ {
		_, err = db.ExecContext(ctx, "INSERT INTO users VALUES (?1, 1); INSERT INTO tasks VALUES (?1, ?2, -1, 0)", id, 1+id%owners)
	}
	return err
}

func (db database) userVersion(ctx context.Context, id int64) (version int64, err error) {
	err = db.QueryRowContext(ctx, "SELECT version FROM users WHERE id = ?", id).Scan(&version)
	return version, err
}

func (db database) changeUser(ctx context.Context, id int64) (version int64, err error) {
	err = db.QueryRowContext(ctx, "UPDATE users SET version = version + 1 WHERE id = ? RETURNING version", id).Scan(&version)
	return version, err
}

// taskState returns the newest state of a task.
func (db database) taskState(ctx context.Context, id int64) (state, error) {
	return db.findState(ctx, id, "ORDER BY version DESC")
}

// lastPut returns the state that a writer last gave a task.
func (db database) lastPut(ctx context.Context, id, writer int64) (state, error) {
	return db.findState(ctx, id, "AND writer = ? ORDER BY version DESC", writer)
}

// firstDeletion returns a task's first state, from since on, in which it did not exist.
func (db database) firstDeletion(ctx context.Context, id int64, since state) (state, error) {
	return db.findState(ctx, id, "AND version >= ? AND owner = ? ORDER BY version", since.version(), nobody)
}

// firstDeparture returns a task's first state after since that has another owner.
func (db database) firstDeparture(ctx context.Context, id int64, since state) (state, error) {
	return db.findState(ctx, id, "AND version > ? AND owner <> ? ORDER BY version", since.version(), since.owner())
}

// findState returns sql.ErrNoRows if the task's history has no such state.
func (db database) findState(ctx context.Context, id int64, clauses string, args ...any) (state, error) {
	var version, owner int64
	err := db.QueryRowContext(ctx, "SELECT version, owner FROM history WHERE id = ? "+clauses+" LIMIT 1",
		append([]any{id}, args...)...).Scan(&version, &owner)
	return stateOf(version, owner), err
}

// newest returns the state of every row.
func (db database) newest(ctx context.Context) (f floors, err error) {
	for id := range rows {
		version, userErr := db.userVersion(ctx, id)
		f[users][id] = stateOf(version, nobody)
		if f[tasks][id], err = db.taskState(ctx, id); err != nil || userErr != nil {
			return f, errors.Join(userErr, err)
		}
	}
	return f, nil
}

// whileLocked calls f while no other process can be in a transaction that writes.
func (db database) whileLocked(ctx context.Context, f func() error) error {
	conn, err := db.Conn(ctx)
	if err != nil {
		return err
	}
	if _, err = conn.ExecContext(ctx, "BEGIN IMMEDIATE"); err == nil {
		err = f()
		_, unlockErr := conn.ExecContext(ctx, "ROLLBACK")
		err = errors.Join(err, unlockErr)
	}
	return errors.Join(err, conn.Close())
}
