// Chat is an example of Shoal: an HTTP service of chat history, alone on SQLite or as
// one of a fleet on PostgreSQL. store.go has its use of the cache.
package main

import (
	"context"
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
)

const shutdownTimeout = 10 * time.Second

type config struct {
	listen, db, warm string
	memoryMiB        int64
	log              *slog.Logger
}

func main() {
	c := config{log: slog.Default()}
	flag.StringVar(&c.listen, "listen", "127.0.0.1:8080", "the `address` to serve on")
	flag.StringVar(&c.db, "db", "chat.db", "a SQLite `file`, or a postgres:// URL")
	flag.StringVar(&c.warm, "warm", "chat.warm", "the `file` that keeps the cache warm across restarts")
	flag.Int64Var(&c.memoryMiB, "memory", 64, "the cache's budget in `MiB`")
	flag.Parse()
	if flag.NArg() > 0 || c.memoryMiB < 1 || c.memoryMiB > 1<<20 {
		fmt.Fprintln(os.Stderr, "chat takes only flags, and a --memory from 1 to 1048576")
		flag.Usage()
		os.Exit(2)
	}

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // so that a second signal ends the process at once
	listener, err := net.Listen("tcp", c.listen)
	if err == nil {
		err = run(ctx, c, listener)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "chat:", err)
		os.Exit(1)
	}
}

// run serves until ctx ends, and then saves the cache.
func run(ctx context.Context, c config, listener net.Listener) error {
	s, err := openStore(ctx, c)
	if err != nil {
		return errors.Join(err, listener.Close())
	}
	warming := startWarming(s.cache, c.warm, c.log)
	c.log.Info("serving", "url", "http://"+listener.Addr().String())
	err = serve(ctx, listener, newHandler(s, c.log))
	return errors.Join(err, warming.stopAndSave(), s.close())
}

func serve(ctx context.Context, listener net.Listener, handler http.Handler) error {
	server := &http.Server{Handler: handler, ReadTimeout: 10 * time.Second, WriteTimeout: time.Minute, MaxHeaderBytes: 16 << 10}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	ctx, cancel := context.WithTimeout(context.Background(), shutdownTimeout)
	defer cancel()
	if err := server.Shutdown(ctx); err != nil {
		return errors.Join(fmt.Errorf("waiting for requests to end: %w", err), server.Close())
	}
	return nil
}
