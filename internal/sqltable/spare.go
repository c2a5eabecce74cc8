package sqltable

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"time"
)

const (
	// lastConnHold is how long a snapshot holds what may be the pool's last connection, while it
	// looks for another.
	lastConnHold = 50 * time.Millisecond
	// connectWait is how long a snapshot waits for a pool that may have to open a connection. There
	// must be a bound, since the writers that hold the connections may be waiting for the snapshot.
	connectWait = time.Second
)

// ErrPoolFull means that a snapshot would have taken the last connection.
var ErrPoolFull = errors.New("no spare connection in the pool")

// Spares hands out the connections that a pool can do without.
//
// The proof that one is not the last is to get a second beside it. Counting would not do: the
// application or another Source may hold the rest, and a pool beneath the *sql.DB hides its limit.
type Spares struct {
	db *sql.DB
	// turn admits one taker at a time. Several could each hold one connection, and wait for another.
	turn chan struct{}
}

// NewSpares returns those of a pool.
func NewSpares(db *sql.DB) *Spares { return &Spares{db: db, turn: make(chan struct{}, 1)} }

// Take returns a connection if that leaves one for everybody else.
func (s *Spares) Take(ctx context.Context) (*sql.Conn, error) {
	wait := connectWait
	if stats := s.db.Stats(); stats.MaxOpenConnections > 0 && stats.InUse+2 > stats.MaxOpenConnections {
		wait = lastConnHold
	}
	briefly, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	conn, err := s.takeUnlessLast(briefly)
	if err != nil && briefly.Err() != nil && ctx.Err() == nil {
		return nil, ErrPoolFull
	}
	return conn, err
}

func (s *Spares) takeUnlessLast(ctx context.Context) (*sql.Conn, error) {
	select {
	case s.turn <- struct{}{}:
		defer func() { <-s.turn }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	kept, err := s.db.Conn(ctx)
	if err != nil {
		return nil, err
	}
	// If the second connection is late, the pool is full or is slow to connect. Then the first goes
	// back, and a pool that was only slow has both at hand for the next try.
	for range 2 {
		giveBack := time.AfterFunc(lastConnHold, release(kept))
		second, err := s.db.Conn(ctx)
		held := giveBack.Stop()
		switch {
		case err != nil:
			release(kept)()
			return nil, err
		case held:
			release(second)()
			return kept, nil
		}
		kept = second
	}
	release(kept)()
	return nil, ErrPoolFull
}

// release returns a function that gives a connection back, unless that has been done.
func release(conn *sql.Conn) func() { return func() { _ = conn.Close() } }

// Discard closes a connection that may still be in its transaction. In the pool,
// it would serve old rows.
func Discard(conn *sql.Conn) {
	_ = conn.Raw(func(any) error { return driver.ErrBadConn })
}
