package pgfeed_test

import (
	"context"
	"database/sql"
	"fmt"
	"log"
	"log/slog"
	"os"

	_ "github.com/jackc/pgx/v5/stdlib"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/key"
	"github.com/shoal/shoal/source/pgfeed"
	"github.com/shoal/shoal/source/sqlsource"
)

func check(err error) {
	if err != nil {
		log.Panic(err)
	}
}

func Example() {
	ctx := context.Background()
	url := os.Getenv("DATABASE_URL")
	cache, err := rowcache.New(rowcache.Options{})
	check(err)
	defer func() { check(cache.Close()) }()

	db, err := sql.Open("pgx", url)
	check(err)
	source, err := sqlsource.Open(ctx, db, sqlsource.Options{})
	check(err)
	feed, err := pgfeed.Open(ctx, cache, source, pgfeed.Options{
		URL: url, Publication: "shoal", Tables: []string{"messages"}, Logger: slog.Default(),
	})
	check(err)
	defer func() { check(feed.Close()) }()
	messages, err := cache.OpenTable("messages", rowcache.TableOptions{Source: source})
	check(err)

	_, err = db.ExecContext(ctx, "INSERT INTO messages VALUES ('general', 1, 'hello')")
	check(err)
	check(feed.Sync(ctx))
	for row, err := range messages.Scan(ctx, key.Append(nil, "general"), rowcache.Range{Reverse: true, Limit: 50}) {
		check(err)
		fmt.Println(key.Format(row.Key), key.Format(row.Value))
	}
}
