// Package pglog follows relations in PostgreSQL's log, by logical replication, and gives their
// changes to a [Consumer].
//
// A [Log] runs one session after another, each with a temporary slot. In a session, the stream
// queues the committed transactions, and the applier runs rounds. A round probes the
// server for its snapshot and for DDL, which the stream does not report, and ends once every
// transaction in that snapshot has been applied. A call of [Log.Sync] waits for the next round.
package pglog

import (
	"context"
	"errors"
	"time"

	"github.com/shoal/shoal/internal/relation"
)

// An OID names a row of the server's catalog.
type OID = uint32

// A Consumer keeps something true to the relations that a [Log] follows. At first the log is
// suspended, and no relation is trusted.
//
// One goroutine calls all the methods but Suspend and Resume, and they must not call [Log.Sync].
type Consumer interface {
	// Apply takes the transactions in commit order, each only once every later query sees it.
	// An error restarts the stream, or ends the log if it wraps [ErrClosed].
	Apply(Transaction) error

	// TrustRelation says that Apply will have each change to the relation that a query
	// which begins now does not see.
	TrustRelation(*Relation)
	// SuspendRelation ends that promise, or gives a new cause. TrustRelation follows by itself
	// unless the relation has a Fault. A relation that is missing is no longer followed.
	SuspendRelation(r *Relation, cause error)
	// AccessChanged says that some role's right to read the relations may have changed.
	AccessChanged(ctx context.Context, relations []OID)

	// TrustUntil gives the time at which the consumer is MaxLag behind, unless it is called again.
	TrustUntil(time.Time)
	// Suspend says that the consumer is behind. If the cause is [ErrLate], Apply goes on and
	// misses nothing. Otherwise changes are lost. Any goroutine may call it, also repeatedly.
	Suspend(cause error)
	// Resume says that the stream has caught up. It may race with a new Suspend, so it must
	// call [Log.Sync], and succeed only if no Suspend has come since it began.
	Resume(ctx context.Context) error
}

// A Transaction is what one commit did to the trusted relations. A change to a table partition
// is there once for each followed relation that includes it.
type Transaction struct {
	Changes []Change
	// Whole are the relations in which any row may have changed, whatever the Changes say.
	Whole []OID
}

// A Change is one to a row. Its Old has at least the replica identity. A value is unknown if
// it was not sent, or cannot be parsed.
type Change struct {
	relation.Change
	Of *Relation
}

// The causes of a suspension of the log.
var (
	ErrLate   = errors.New("the lag is past MaxLag")
	ErrClosed = errors.New("the feed was closed")
)

// The causes of a relation's suspension that ends by itself.
var (
	ErrMigrated         = errors.New("its definition has changed")
	ErrRepublished      = errors.New("the way that it is published has changed")
	ErrOpenTransactions = errors.New("it waits for the transactions that were open when the feed found it published " +
		"(see backend_xid in pg_stat_activity, and pg_prepared_xacts)")
)

// The kinds of a relation's Fault.
var (
	ErrMissing      = errors.New("there is no such table")
	ErrNotTable     = errors.New("only the application's own tables are streamed")
	ErrFiltered     = errors.New("the publication has a row filter or a column list for it")
	ErrForeign      = errors.New("a foreign table is not streamed")
	ErrNoIdentity   = errors.New("an update or delete would not name its row")
	ErrUnlogged     = errors.New("an unlogged table is not streamed")
	ErrNotPublished = errors.New("the publication does not stream it")
)
