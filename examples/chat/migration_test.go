package main

import (
	"database/sql"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const (
	firstSQLiteSchema = `
CREATE TABLE messages (
	channel TEXT NOT NULL, id INTEGER NOT NULL, author TEXT NOT NULL, body TEXT NOT NULL,
	sent DATETIME NOT NULL DEFAULT CURRENT_TIMESTAMP,
	PRIMARY KEY (channel, id)) WITHOUT ROWID;
CREATE TABLE bookmarks (
	reader TEXT NOT NULL, channel TEXT NOT NULL, last_read INTEGER NOT NULL,
	PRIMARY KEY (reader, channel)) WITHOUT ROWID;
CREATE TABLE message_ids AS SELECT 3 AS last;`

	firstPostgresSchema = `
CREATE SEQUENCE message_ids START 4;
CREATE TABLE messages (
	channel text, id bigint DEFAULT nextval('message_ids'), author text NOT NULL, body text NOT NULL,
	sent timestamptz NOT NULL DEFAULT now(),
	PRIMARY KEY (channel, id));
CREATE TABLE bookmarks (
	reader text, channel text COLLATE "C", last_read bigint NOT NULL,
	PRIMARY KEY (reader, channel));
CREATE PUBLICATION chat FOR TABLE messages, bookmarks;
SET TimeZone = UTC;`

	firstRows = `
INSERT INTO messages VALUES
	('general', 1, 'ada', 'hello', '2026-03-01 12:00:00'),
	('random', 2, 'ada', 'elsewhere', '2026-03-01 12:00:00'),
	('general', 3, 'bob', 'hi', '2026-03-01 12:00:00');
INSERT INTO bookmarks VALUES ('bob', 'general', 1)`
)

func TestADatabaseOfTheFirstSchemaIsMigrated(t *testing.T) {
	onEachDatabase(t, func(t *testing.T, c config) {
		driver := "sqlite"
		name := "file:" + url.PathEscape(c.db)
		schema := firstSQLiteSchema
		if strings.Contains(c.db, "://") {
			driver, name, schema = "pgx", c.db, firstPostgresSchema
		}
		db, err := sql.Open(driver, name)
		require.NoError(t, err)
		_, err = db.Exec(schema + firstRows)
		require.NoError(t, err)
		require.NoError(t, db.Close())

		chat := start(t, c)
		noon := time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)
		old := []message{{3, "bob", "hi", noon}, {1, "ada", "hello", noon}}
		assert.Equal(t, old, chat.history("general", "").Messages)
		assert.Equal(t, 1, chat.unread("general", ""))
		next := chat.post("general", "again")
		assert.Equal(t, append([]message{next}, old...), start(t, c).history("general", "").Messages)
	})
}
