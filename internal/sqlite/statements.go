package sqlite

import (
	"context"
	"database/sql"
	"errors"
	"sync"

	"github.com/shoal/shoal/internal/sqltable"
)

// maxPrepared bounds the statements that are kept. A table uses a few dozen, but odd bounds on a
// wide key can make thousands.
const maxPrepared = 4096

// statements runs queries on a pool or a connection, and prepares each text once.
type statements struct {
	conn interface {
		sqltable.Conn
		PrepareContext(ctx context.Context, text string) (*sql.Stmt, error)
	}
	mu       sync.RWMutex
	prepared map[string]*sql.Stmt // nil once it is closed
}

func (s *statements) find(text string) (_ *sql.Stmt, hasRoom bool) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.prepared[text], s.prepared != nil && len(s.prepared) < maxPrepared
}

// prepare returns nil if the text is to run without a statement of ours. That costs only time.
func (s *statements) prepare(ctx context.Context, text string) *sql.Stmt {
	if stmt, hasRoom := s.find(text); stmt != nil || !hasRoom {
		return stmt
	}
	stmt, err := s.conn.PrepareContext(ctx, text) // outside the lock, since it may wait for a connection
	if err != nil {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.prepared != nil && s.prepared[text] == nil {
		s.prepared[text] = stmt
	} else {
		_ = stmt.Close() // nobody has used it
	}
	return s.prepared[text]
}

func (s *statements) QueryContext(ctx context.Context, text string, args ...any) (*sql.Rows, error) {
	if stmt := s.prepare(ctx, text); stmt != nil {
		return stmt.QueryContext(ctx, args...)
	}
	return s.conn.QueryContext(ctx, text, args...)
}

func (s *statements) Close() (err error) {
	s.mu.Lock()
	prepared := s.prepared
	s.prepared = nil
	s.mu.Unlock()
	for _, stmt := range prepared {
		err = errors.Join(err, stmt.Close())
	}
	return err
}
