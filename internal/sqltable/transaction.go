package sqltable

import (
	"context"
	"database/sql"
	"fmt"
	"slices"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/rowcache"
)

// A Transaction is one attempt at a write. It runs the statements as its dialect needs, and notices
// what triggers, rules and foreign keys do beside them.
type Transaction interface {
	// Read runs a selection, with locators.
	Read(ctx context.Context, s Selection) ([]*Record, error)
	// Store runs the statement in b, which updates old or, if that is nil, inserts. It returns the
	// row as triggers have left it, or nil if they have skipped the insert or taken the row away.
	Store(ctx context.Context, s *Shape, b *Builder, old *Record, last bool) (*Record, error)
	// Delete runs the statement in b, and passes on the placing columns of each row that it has
	// deleted. It reports whether a trigger may have kept others.
	Delete(ctx context.Context, s *Shape, b *Builder, each func(*Record)) (mayKeep bool, err error)
	Affect(name relation.Name)
	// Prepare runs whatever would be left to the commit. It returns the relations in which rows
	// may have changed that store and delete have not returned.
	Prepare(ctx context.Context) ([]relation.Name, error)

	Commit(ctx context.Context) error
	// Close rolls back unless it has committed.
	Close()
}

// A BaseTransaction is what the dialects' transactions share.
type BaseTransaction struct {
	conn       *sql.Conn
	Tx         *sql.Tx
	Statements *Statements
	Affected   []relation.Name
}

// Begin gives up waiting for a connection when ctx ends, and rolls back when life does.
func (x *BaseTransaction) Begin(ctx, life context.Context, db *sql.DB, pool *Statements, o *sql.TxOptions) (err error) {
	if x.conn, err = db.Conn(ctx); err != nil {
		return err
	}
	if x.Tx, err = x.conn.BeginTx(life, o); err != nil {
		return err
	}
	x.Statements = pool.within(x.Tx)
	return nil
}

// End also follows a begin that has failed.
func (x *BaseTransaction) End() {
	if x.Tx != nil {
		_ = x.Tx.Rollback() // fails if the transaction has ended already
	}
	if x.conn != nil {
		_ = x.conn.Close() // it only goes back to the pool
	}
}

// Affect notes that any row of a relation may have changed.
func (x *BaseTransaction) Affect(name relation.Name) {
	if !slices.Contains(x.Affected, name) {
		x.Affected = append(x.Affected, name)
	}
}

// Again selects all the columns of a record's row.
func (s *Shape) Again(r *Record) Selection {
	return Selection{Table: s.Table, Locate: true, Columns: s.Columns, Limit: 1, Where: func(b *Builder) { b.Equal(s.Table.Locator, r.Locator) }}
}

// FirstRecord takes the results of a read, and returns nil if there is no record.
func FirstRecord(records []*Record, err error) (*Record, error) {
	if len(records) == 0 || err != nil {
		return nil, err
	}
	return records[0], nil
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
func EventOfStore(old *Record) Event {
	if old == nil {
		return OnInsert
	}
	return OnUpdate
}

// A WritePlan is what every attempt at a write has in common.
type WritePlan struct {
	extension.Write
	Verbatim bool // rows must be stored as they are given

	Written []*Shape          // for each table of the mutations, in order
	Shapes  map[string]*Shape // the same, by name
}

// A StepError says at which mutation a write failed.
type StepError struct {
	Step    int
	Inserts bool // it would not update a row that another writer has added
	Err     error
}

func (e StepError) Error() string { return e.Err.Error() }
func (e StepError) Unwrap() error { return e.Err }

// A refusal is also a [rowcache.ErrRefused].
type refusal struct{ error }

func (r refusal) Unwrap() error      { return r.error }
func (refusal) Is(target error) bool { return target == rowcache.ErrRefused }

// Refusef returns the reason why a write can never succeed.
func Refusef(format string, args ...any) error { return refusal{fmt.Errorf(format, args...)} }
