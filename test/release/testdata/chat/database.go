package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"strings"

	_ "github.com/jackc/pgx/v5/stdlib"
	_ "modernc.org/sqlite"
)

const sqliteSchema = `
CREATE TABLE IF NOT EXISTS messages (
	channel TEXT NOT NULL, id INTEGER NOT NULL, author TEXT NOT NULL, body TEXT NOT NULL,
	sent DATETIME NOT NULL DEFAULT CURRENT_TIMESTAMP,
	PRIMARY KEY (channel, id)) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS bookmarks (
	reader TEXT NOT NULL, channel TEXT NOT NULL, last_read INTEGER NOT NULL,
	PRIMARY KEY (reader, channel)) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS message_ids AS SELECT 0 AS last`

// The statements are one transaction, and its lock lets instances start together.
// Text in a row key must sort bytewise, hence the collation.
const postgresSchema = `
SELECT pg_advisory_xact_lock(hashtext('chat schema'));
CREATE SEQUENCE IF NOT EXISTS message_ids;
CREATE TABLE IF NOT EXISTS messages (
	channel text, id bigint DEFAULT nextval('message_ids'), author text NOT NULL, body text NOT NULL,
	sent timestamptz NOT NULL DEFAULT now(),
	PRIMARY KEY (channel, id));
CREATE TABLE IF NOT EXISTS bookmarks (
	reader text, channel text COLLATE "C", last_read bigint NOT NULL,
	PRIMARY KEY (reader, channel));
DO $$ BEGIN
	IF NOT EXISTS (SELECT FROM pg_publication WHERE pubname = 'chat') THEN
		CREATE PUBLICATION chat FOR TABLE messages, bookmarks;
	END IF;
END $$`

type database struct {
	*sql.DB
	postgres bool
}

// openDatabase opens a SQLite file or a postgres:// URL, and creates what it lacks.
func openDatabase(ctx context.Context, name string) (db database, err error) {
	schema := sqliteSchema
	switch scheme, _, isURL := strings.Cut(name, "://"); {
	case isURL && (scheme == "postgres" || scheme == "postgresql"):
		db.postgres, schema = true, postgresSchema
		db.DB, err = sql.Open("pgx", name)
	case isURL, name == "", name == ":memory:":
		err = errors.New("--db takes a SQLite file or a postgres:// URL")
	default:
		db.DB, err = sql.Open("sqlite", "file:"+url.PathEscape(name)+"?_pragma=busy_timeout(5000)&_pragma=journal_mode(wal)")
	}
	if err != nil {
		return db, err
	}
	db.SetMaxOpenConns(24) // a snapshot may hold one
	db.SetMaxIdleConns(24)
	if _, err := db.ExecContext(ctx, schema); err != nil {
		return db, errors.Join(fmt.Errorf("preparing the database: %w", err), db.Close())
	}
	return db, nil
}

// nextID asks the database, since a put replaces any row that has its key.
func (db database) nextID(ctx context.Context) (id int64, err error) {
	query := `UPDATE message_ids SET last = last + 1 RETURNING last`
	if db.postgres {
		query = `SELECT nextval('message_ids')`
	}
	err = db.QueryRowContext(ctx, query).Scan(&id)
	return id, err
}
