package sqlsource_test

import (
	"context"
	"database/sql"
	"fmt"
	"log"

	_ "modernc.org/sqlite"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/key"
	"github.com/shoal/shoal/source/sqlsource"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func database(schema string) *sql.DB {
	db, err := sql.Open("sqlite", ":memory:")
	check(err)
	db.SetMaxOpenConns(1) // each connection would have a database of its own
	_, err = db.Exec(schema)
	check(err)
	return db
}

func Example() {
	ctx := context.Background()
	db := database(`CREATE TABLE messages(channel TEXT, id INTEGER, author TEXT, body TEXT, PRIMARY KEY(channel, id))`)

	src, err := sqlsource.Open(ctx, db, sqlsource.Options{})
	check(err)

	channel := key.Append(nil, "general")
	check(src.Write(ctx, []rowcache.Mutation{{
		Op: rowcache.OpPut, Table: "messages", Partition: channel,
		Key: key.Append(nil, 1), Value: key.Append(key.Append(nil, "ada"), "hello"),
	}}))
	for row, err := range src.Read(ctx, "messages", channel, rowcache.Range{Reverse: true, Limit: 50}) {
		check(err)
		fmt.Println(key.Format(row.Key), key.Format(row.Value))
	}

	check(src.Close())
	check(db.Close())
	// Output: (1) ("ada", "hello")
}

func ExampleMapping() {
	ctx := context.Background()
	db := database(`CREATE TABLE posts(id INTEGER PRIMARY KEY, author TEXT, day DATE, title TEXT);
		CREATE INDEX by_author ON posts(author, day);
		INSERT INTO posts VALUES (1, 'ada', '2026-03-01', 'Old'), (2, 'ada', '2026-03-02', 'New')`)

	src, err := sqlsource.Open(ctx, db, sqlsource.Options{Tables: map[string]sqlsource.Mapping{
		"posts": {Partition: []string{"author"}, Key: []string{"day", "id"}, Descending: []string{"day", "id"}},
	}})
	check(err)

	for author, err := range src.Partitions(ctx, "posts") {
		check(err)
		for row, err := range src.Read(ctx, "posts", author, rowcache.Range{}) {
			check(err)
			fmt.Println(key.Format(author), key.Format(row.Key), key.Format(row.Value))
		}
	}

	check(src.Close())
	check(db.Close())
	// Output:
	// ("ada") ("2026-03-02" desc, 2 desc) ("New")
	// ("ada") ("2026-03-01" desc, 1 desc) ("Old")
}
