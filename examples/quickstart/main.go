// Quickstart is the program in the README.
package main

import (
	"context"
	"database/sql"
	"fmt"
	"log"
	"os"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/source/sqlsource"
	_ "modernc.org/sqlite"
)

const schema = `
	CREATE TABLE messages (id INTEGER PRIMARY KEY, channel TEXT NOT NULL, body TEXT NOT NULL);
	CREATE INDEX messages_by_channel ON messages (channel);
	INSERT INTO messages (channel, body) VALUES ('general', 'hello'), ('random', 'lunch?')`

type Message struct {
	ID      int64
	Channel string
	Body    string
}

func main() {
	ctx := context.Background()
	dir := must(os.MkdirTemp("", "shoal"))
	defer func() { _ = os.RemoveAll(dir) }()
	db := must(sql.Open("sqlite", dir+"/demo.db?_pragma=journal_mode(wal)&_pragma=busy_timeout(5000)"))
	must(db.ExecContext(ctx, schema))

	// Mirror the table by its id, and by the index on channel.
	cache := must(rowcache.New(rowcache.Options{Memory: 64 << 20}))
	source := must(sqlsource.Open(ctx, db, sqlsource.Options{}))
	messages := must(typed.OpenSQL(ctx, cache, source, "messages", typed.Options[int64, struct{}, Message]{}))
	byChannel := must(typed.OpenPath[string, int64](ctx, messages, typed.Path{Partition: []string{"channel"}}))

	showLatest := func() {
		for row, err := range byChannel.Scan(ctx, "general", typed.Range[int64]{Reverse: true, Limit: 50}) {
			fmt.Print(must(row, err).Value, " ")
		}
		fmt.Println("database reads:", cache.Stats().SourceReads)
	}
	showLatest()
	// A write goes to the database and to the cache, so the range stays cached.
	must(messages.Insert(ctx, Message{Channel: "general", Body: "anyone here?"}))
	showLatest()
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}
