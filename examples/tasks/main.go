// Tasks is an example of package querycache: an HTTP service of ordinary SQL. Only this file knows of the cache.
package main

import (
	"context"
	_ "embed" // for the schema
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/shoal/shoal/querycache"
	"github.com/shoal/shoal/rowcache/metrics"
	"github.com/shoal/shoal/test/pgtest"
)

//go:embed schema.sql
var schema string

func main() {
	listen := flag.String("listen", "127.0.0.1:8080", "the `address` to serve on")
	url := flag.String("db", "", "a postgres:// `URL`; without it, a temporary server is started")
	flag.Parse()
	if flag.NArg() > 0 {
		flag.Usage()
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	listener, err := net.Listen("tcp", *listen)
	if err == nil {
		err = run(ctx, *url, listener)
	}
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "tasks:", err)
		os.Exit(1)
	}
}

// run serves until ctx ends.
func run(ctx context.Context, url string, listener net.Listener) (err error) {
	if url == "" {
		var cluster *pgtest.Cluster
		if cluster, err = pgtest.Start(ctx, pgtest.Options{}); err != nil {
			return fmt.Errorf("%w; install PostgreSQL 15 or later, or pass -db", err)
		}
		defer func() { err = errors.Join(err, cluster.Close()) }()
		url = cluster.URL("postgres")
		slog.Info("started a temporary PostgreSQL", "url", url)
	}
	if err := migrate(ctx, url); err != nil {
		return err
	}

	config, err := pgxpool.ParseConfig(url)
	if err != nil {
		return err
	}
	queries, err := querycache.Attach(ctx, config, querycache.Options{Publication: "tasks", Logger: slog.Default()})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, queries.Close()) }()
	pool, err := pgxpool.NewWithConfig(ctx, config)
	if err != nil {
		return err
	}
	defer pool.Close()

	mux := routes(pool)
	mux.Handle("GET /debug/shoal", metrics.Handler(queries.Cache()))
	server := &http.Server{Handler: mux, ReadTimeout: 10 * time.Second, WriteTimeout: time.Minute, MaxHeaderBytes: 16 << 10}
	context.AfterFunc(ctx, func() { _ = server.Close() }) // Serve reports the end
	slog.Info("serving", "url", "http://"+listener.Addr().String())
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

func migrate(ctx context.Context, url string) error {
	conn, err := pgx.Connect(ctx, url)
	if err != nil {
		return err
	}
	_, err = conn.Exec(ctx, schema)
	return errors.Join(err, conn.Close(ctx))
}
