package sqlite

import (
	"context"
	"math"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/shoal/shoal/internal/sqltable"
)

const (
	// busyTimeout is how long to wait for a lock that another program holds.
	busyTimeout  = 5 * time.Second
	maxBusyPause = 20 * time.Millisecond

	exclusive = math.MaxInt64 // the weight of a writer
)

// locks queues a Source's own calls by the rules of SQLite's file locks: one writer
// at a time and, outside WAL mode, no reader beside it. SQLite itself has no queue.
// It answers SQLITE_BUSY, or polls, so a writer can starve.
//
// Take a lock before a connection from the pool, never after.
type locks struct {
	wal   bool
	queue *semaphore.Weighted

	turn atomic.Pointer[turn]
}

// A turn ends when a writer is about to commit, and may be waiting for a snapshot to open.
type turn struct {
	context.Context
	end context.CancelFunc
}

func (l *locks) newTurn() {
	ctx, end := context.WithCancel(context.Background())
	l.turn.Store(&turn{ctx, end})
}

// isWAL reads the file first, because that is when a connection learns the mode.
func isWAL(ctx context.Context, c sqltable.Conn) (bool, error) {
	var mode string
	err := sqltable.ScanRow(ctx, c, "SELECT 1 FROM main.sqlite_schema LIMIT 1", &mode)
	if err == nil {
		err = sqltable.ScanRow(ctx, c, "PRAGMA main.journal_mode", &mode)
	}
	return mode == "wal", err
}

func (l *locks) reading(ctx context.Context, f func() error) error {
	_, err := explain(retryBusy(ctx, func() error {
		if !l.wal {
			if err := l.queue.Acquire(ctx, 1); err != nil {
				return err
			}
			defer l.queue.Release(1)
		}
		return f()
	}))
	return err
}

// retryBusy replaces busy_timeout, which is off unless the user's DSN sets it.
func retryBusy(ctx context.Context, f func() error) error {
	var deadline time.Time
	for pause := time.Millisecond; ; pause = min(2*pause, maxBusyPause) {
		if err := ctx.Err(); err != nil {
			return err
		}
		err := f()
		if err == nil || !IsBusy(err) {
			return err
		}
		if deadline.IsZero() {
			deadline = time.Now().Add(busyTimeout)
		} else if time.Now().After(deadline) {
			return err
		}
		time.Sleep(pause)
	}
}
