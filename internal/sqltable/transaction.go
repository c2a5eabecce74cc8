package sqltable

import (
	"context"
	"database/sql"
	"slices"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/relation"
)

// A Transaction is one attempt at a write. It runs the statements as its dialect needs, and notices
// what triggers, rules and foreign keys do beside them.
type Transaction interface {
	Session
	// Store runs q, which updates old or, if that is nil, inserts. It returns the row as triggers
	// have left it, or nil if they have skipped the insert or taken the row away.
	Store(ctx context.Context, s *Shape, q *Query, old relation.Row) (relation.Row, error)
	// Delete runs q, and passes on the placing columns of each row that it has deleted. It reports
	// whether a trigger may have kept others.
	Delete(ctx context.Context, s *Shape, q *Query, each func(relation.Row)) (mayKeep bool, err error)
	// Prepare runs whatever would be left to the commit.
	Prepare(ctx context.Context) error
	// Commit may return a refusal.
	Commit(ctx context.Context) error
	// Close rolls back unless it has committed.
	Close()
}

// A Write is what one attempt has been asked for, and what it has done so far.
type Write struct {
	extension.Write
	extension.Effects
	Shapes []*Shape // for each table of the mutations, in order
	Step   int      // the mutation that it has come to, or their number once it has made them all
}

// Affect notes that any row of a relation may have changed.
func (w *Write) Affect(name relation.Name) {
	if !slices.Contains(w.Affected, name) {
		w.Affected = append(w.Affected, name)
	}
}

// BeginTx gives up waiting for a connection when ctx ends, and rolls back when life does. So does
// end, unless the transaction has committed. That must be called even after an error, and may be called again.
func BeginTx(ctx, life context.Context, db *sql.DB, o *sql.TxOptions) (tx *sql.Tx, end func(), err error) {
	conn, err := db.Conn(ctx)
	if err != nil {
		return nil, func() {}, err
	}
	if tx, err = conn.BeginTx(life, o); err != nil {
		return nil, release(conn), err
	}
	return tx, func() {
		_ = tx.Rollback() // fails if the transaction has ended already
		release(conn)()
	}, nil
}

// An Event is a set of the kinds of statement that change rows. The bits are in the order of PostgreSQL's tgtype.
type Event uint8

// The events.
const (
	OnInsert Event = 1 << iota
	OnDelete
	OnUpdate
	OnAny = OnInsert | OnDelete | OnUpdate
)

// EventOfStore returns the event of a put that has found old, which may be nil.
func EventOfStore(old relation.Row) Event {
	if old == nil {
		return OnInsert
	}
	return OnUpdate
}
