package querycache_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"os"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/jackc/pgx/v5/stdlib"

	"github.com/shoal/shoal/querycache"
	"github.com/shoal/shoal/rowcache/metrics"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func Example() {
	ctx := context.Background()
	url := os.Getenv("DATABASE_URL")
	mux := http.NewServeMux()

	config, err := pgxpool.ParseConfig(url)
	check(err)
	queries, err := querycache.Attach(ctx, config, querycache.Options{Publication: "shoal"})
	check(err)
	defer func() { check(queries.Close()) }()
	pool, err := pgxpool.NewWithConfig(ctx, config)
	check(err)
	defer pool.Close()

	db := stdlib.OpenDBFromPool(pool)
	defer func() { check(db.Close()) }()

	var open int
	err = pool.QueryRow(querycache.Bypass(ctx), "SELECT count(*) FROM tasks WHERE NOT done").Scan(&open)
	check(err)

	mux.Handle("/debug/shoal", metrics.Handler(queries.Cache()))
	for _, s := range queries.Stats().Statements {
		fmt.Println(s.Text, s.Hits, s.Misses, s.Invalidation, s.Reason)
	}
}
