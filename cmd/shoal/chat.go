package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"

	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/key"
)

const (
	chatTable  = "messages"
	chatSchema = `CREATE TABLE messages (
		channel INTEGER NOT NULL, id INTEGER NOT NULL,
		author TEXT NOT NULL, sent INTEGER NOT NULL, body TEXT NOT NULL,
		PRIMARY KEY (channel, id)) WITHOUT ROWID`

	// One statement fills a channel, with bodies cut from one text.
	chatInsert = `WITH RECURSIVE n(id) AS (SELECT 1 UNION ALL SELECT id + 1 FROM n WHERE id < :count)
		INSERT INTO messages SELECT :channel, id, 'user' || ((:channel * 31 + id * 17) % 1000), :epoch + id * 60,
			CAST(substr(:text, 1 + (:channel + id * 7) % :spread, :shortest + (:channel * 13 + id * 101) % :spread) AS TEXT)
		FROM n`

	chatEpoch                = 1_767_225_600 // 2026-01-01
	shortestBody, bodySpread = 20, 400
	meanBody                 = shortestBody + bodySpread/2
	fewestMessages           = 20
	mostMessages             = 380
	maxChatBytes             = 512 << 20
)

var chatText = strings.Repeat("the tide turns at six, so bring the nets in and meet us on the north pier; ", 12)

// A chat is the temporary database. Each connect copies a pristine file, so that
// one run's writes do not reach the next.
type chat struct {
	dir    string
	counts []int // of each channel's messages, whose ids run from 1
}

func createChat(ctx context.Context, memory int64, p *progress) (database, error) {
	dir, err := makeScratch()
	if err != nil {
		return nil, err
	}
	c := &chat{dir: dir}
	rng := rand.New(rand.NewPCG(seed, 0))
	// With keys and the other columns, the rows come to about 1.5 budgets.
	for left := min(memory+memory/3, maxChatBytes); left > 0; {
		n := fewestMessages + rng.IntN(mostMessages-fewestMessages+1)
		c.counts = append(c.counts, n)
		left -= int64(n) * meanBody
	}
	p.step("Making a temporary database of chat messages")
	if err := c.fill(ctx, p); err != nil {
		return nil, errors.Join(fmt.Errorf("making the temporary database in %s: %w", dir, err), c.close())
	}
	return c, nil
}

func (c *chat) pristine() string { return filepath.Join(c.dir, "pristine.sqlite") }

func (c *chat) fill(ctx context.Context, p *progress) (err error) {
	db, err := sql.Open("sqlite", sqliteDSN(c.pristine(), "_pragma=journal_mode(off)&_pragma=synchronous(off)"))
	if err != nil {
		return err
	}
	defer closing(&err, db.Close)
	// Cancelled between statements only, so that nothing still has the file open.
	steady := context.WithoutCancel(ctx)
	if _, err := db.ExecContext(steady, chatSchema); err != nil {
		return err
	}
	insert, err := db.PrepareContext(steady, chatInsert)
	if err != nil {
		return err
	}
	defer closing(&err, insert.Close)
	for channel, count := range c.counts {
		if err := ctx.Err(); err != nil {
			return err
		}
		if _, err := insert.ExecContext(steady,
			sql.Named("channel", channel), sql.Named("count", count), sql.Named("epoch", chatEpoch),
			sql.Named("text", []byte(chatText)), sql.Named("shortest", shortestBody), sql.Named("spread", bodySpread),
		); err != nil {
			return err
		}
		p.advance(float64(channel+1) / float64(len(c.counts)))
	}
	_, err = db.ExecContext(steady, "PRAGMA journal_mode = wal")
	return err
}

func (c *chat) info() databaseInfo {
	return databaseInfo{name: "temporary chat database", table: chatTable, bytes: sizeOf(c.pristine()), temporary: true}
}

func (c *chat) connect() (*sql.DB, error) {
	dir := filepath.Join(c.dir, "run")
	if err := errors.Join(os.RemoveAll(dir), os.Mkdir(dir, 0o700)); err != nil {
		return nil, err
	}
	path := filepath.Join(dir, "chat.sqlite")
	if err := copyFile(context.Background(), path, c.pristine()); err != nil {
		return nil, err
	}
	// Without fsync, the disk's mood favours neither run.
	return sql.Open("sqlite", sqliteDSN(path, "_pragma=synchronous(off)"))
}

func (c *chat) keyspace(context.Context, *sqltable.Path, *progress) (*keyspace, error) {
	ids := make([][]byte, mostMessages)
	for i := range ids {
		ids[i] = key.Append(nil, mostMessages-i)
	}
	ks := &keyspace{latestIsLast: true, whole: true, write: chatWrite}
	for channel, count := range c.counts {
		ks.partitions = append(ks.partitions, partition{key: key.Append(nil, channel), rows: ids[mostMessages-count:]})
		ks.rows += int64(count)
	}
	ks.shuffle()
	return ks, nil
}

func (c *chat) changed(context.Context) bool { return false }

func (c *chat) close() error { return os.RemoveAll(c.dir) }

// chatWrite posts, edits or deletes a message, or purges the oldest of a channel.
func chatWrite(rng *rand.Rand, p partition, serial int64) rowcache.Mutation {
	m := rowcache.Mutation{Op: rowcache.OpPut, Table: chatTable, Partition: p.key}
	switch n := rng.IntN(100); {
	case n < 70:
		m.Key = key.Append(nil, mostMessages+1+serial)
	case n < 90:
		m.Key = p.pickRow(rng)
	case n < 99:
		m.Op = rowcache.OpDelete
		m.Key = p.rows[rng.IntN(len(p.rows))]
		return m
	default:
		m.Op = rowcache.OpDeleteRange
		m.End = key.Append(nil, 2+rng.IntN(fewestMessages/2))
		return m
	}
	m.Value = key.Append(nil, fmt.Sprint("user", rng.IntN(1000)))
	m.Value = key.Append(m.Value, chatEpoch+serial)
	m.Value = key.Append(m.Value, chatText[rng.IntN(bodySpread):][:shortestBody+rng.IntN(bodySpread)])
	return m
}
