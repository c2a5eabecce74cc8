package typed_test

import (
	"context"
	"database/sql"
	"fmt"
	"time"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/source/sqlsource"
)

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func database(script string) *sql.DB {
	db, err := sql.Open("sqlite", ":memory:")
	check(err)
	db.SetMaxOpenConns(1) // each connection would have a database of its own
	_, err = db.Exec(script)
	check(err)
	return db
}

const chat = `CREATE TABLE messages(channel TEXT, id INTEGER, body TEXT, edited_at DATETIME, PRIMARY KEY(channel, id));
	INSERT INTO messages VALUES ('general', 1, 'hello', NULL), ('general', 2, 'hi', '2026-03-01 12:00:00')`

type Message struct {
	ID     int64
	Body   string
	Edited *time.Time `db:"edited_at"`
}

// From a *sql.DB and a struct to the latest 50 messages of a channel, in ten lines.
func ExampleOpenSQL() {
	ctx := context.Background()
	db := database(chat)

	cache, err := rowcache.New(rowcache.Options{Memory: 256 << 20})
	check(err)
	source, err := sqlsource.Open(ctx, db, sqlsource.Options{})
	check(err)
	messages, err := typed.OpenSQL(ctx, cache, source, "messages", typed.Options[string, int64, Message]{})
	check(err)
	for row, err := range messages.Scan(ctx, "general", typed.Range[int64]{Reverse: true, Limit: 50}) {
		check(err)
		fmt.Println(row.Value.ID, row.Value.Body, row.Value.Edited)
	}

	check(cache.Close())
	check(source.Close())
	check(db.Close())
	// Output:
	// 2 hi 2026-03-01 12:00:00 +0000 UTC
	// 1 hello <nil>
}

// newChat returns a plain table with five messages in the channel "general".
func newChat() (*rowcache.Cache, *typed.Table[string, int64, Message]) {
	cache, err := rowcache.New(rowcache.Options{})
	check(err)
	messages, err := typed.Open(cache, "messages", typed.Options[string, int64, Message]{})
	check(err)
	for id := int64(1); id <= 5; id++ {
		check(messages.Put(ctx, "general", id, Message{ID: id, Body: fmt.Sprint("message ", id)}))
	}
	return cache, messages
}

func ExampleTable() {
	cache, err := rowcache.New(rowcache.Options{})
	check(err)

	type Rank struct {
		Points int `key:"desc"`
		Player string
	}
	scores, err := typed.Open(cache, "scores", typed.Options[string, Rank, []string]{})
	check(err)
	check(scores.Put(ctx, "chess", Rank{1200, "ada"}, []string{"rookie"}))
	check(scores.Put(ctx, "chess", Rank{1900, "grace"}, []string{"champion"}))

	for row, err := range scores.Scan(ctx, "chess", typed.Range[Rank]{Limit: 10}) {
		check(err)
		fmt.Println(row.Key, row.Value)
	}
	check(cache.Close())
	// Output:
	// {1900 grace} [champion]
	// {1200 ada} [rookie]
}

func ExampleRange() {
	cache, messages := newChat()

	r := typed.Range[int64]{Start: typed.Excluding[int64](1), End: typed.Including[int64](3)}
	for row, err := range messages.Scan(ctx, "general", r) {
		check(err)
		fmt.Println(row.Value.Body)
	}
	check(cache.Close())
	// Output:
	// message 2
	// message 3
}

func ExampleTable_Page() {
	cache, messages := newChat()

	r := typed.Range[int64]{Reverse: true, Limit: 2}
	for {
		rows, more, err := messages.Page(ctx, "general", r)
		check(err)
		fmt.Println(len(rows), more)
		if !more {
			break
		}
		r = r.After(rows[len(rows)-1].Key)
	}
	check(cache.Close())
	// Output:
	// 2 true
	// 2 true
	// 1 false
}

func ExampleTable_Update() {
	cache, messages := newChat()

	err := messages.Update(ctx, "general", 1, func(m Message, found bool) (typed.Edit[Message], error) {
		if !found {
			return typed.Edit[Message]{}, nil
		}
		m.Body += " (edited)"
		return typed.Edit[Message]{Op: rowcache.OpPut, Value: m}, nil
	})
	check(err)

	m, _, err := messages.Get(ctx, "general", 1)
	fmt.Println(m.Body, err)
	check(cache.Close())
	// Output: message 1 (edited) <nil>
}

func ExampleBatch() {
	cache, messages := newChat()
	newest, err := typed.Open(cache, "newest", typed.Options[string, struct{}, int64]{})
	check(err)

	var b typed.Batch
	messages.In(&b).Put("general", 6, Message{Body: "bye"})
	newest.In(&b).Put("general", struct{}{}, 6)
	check(b.Apply(ctx, cache))

	check(cache.View(ctx, func(s *rowcache.Snapshot) error {
		id, _, err := newest.At(s).Get(ctx, "general", struct{}{})
		if err != nil {
			return err
		}
		m, _, err := messages.At(s).Get(ctx, "general", id)
		fmt.Println(id, m.Body)
		return err
	}))
	check(cache.Close())
	// Output: 6 bye
}

func ExampleView() {
	cache, messages := newChat()
	snapshot, err := cache.Snapshot(ctx)
	check(err)
	check(messages.Put(ctx, "general", 1, Message{Body: "changed"}))

	then, _, err := messages.At(snapshot).Get(ctx, "general", 1)
	check(err)
	now, _, err := messages.Get(ctx, "general", 1)
	check(err)
	fmt.Println(then.Body, "/", now.Body)

	check(snapshot.Close())
	check(cache.Close())
	// Output: message 1 / changed
}
