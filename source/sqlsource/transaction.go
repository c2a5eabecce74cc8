package sqlsource

import (
	"context"
	"database/sql"
	"slices"

	"github.com/shoal/shoal/internal/relation"
)

// A transaction is one attempt at a write. It runs the statements as its dialect needs, and notices
// what triggers, rules and foreign keys do beside them.
type transaction interface {
	// read runs a selection, with locators.
	read(ctx context.Context, s selection) ([]*record, error)
	// store runs the statement in b, which updates old or, if that is nil, inserts. It returns the
	// row as triggers have left it, or nil if they have skipped the insert or taken the row away.
	store(ctx context.Context, s *shape, b *builder, old *record, last bool) (*record, error)
	// delete runs the statement in b, and passes on the placing columns of each row that it has
	// deleted. It reports whether a trigger may have kept others.
	delete(ctx context.Context, s *shape, b *builder, each func(*record)) (mayKeep bool, err error)
	// prepare runs whatever would be left to the commit. It returns the relations in which rows
	// may have changed that store and delete have not returned.
	prepare(ctx context.Context) ([]relation.Name, error)

	commit(ctx context.Context) error
	// close rolls back unless it has committed.
	close()
}

// A sqlTransaction is what the dialects' transactions share.
type sqlTransaction struct {
	conn     *sql.Conn
	tx       *sql.Tx
	st       *statements
	affected []relation.Name
}

// begin gives up waiting for a connection when ctx ends, and rolls back when life does.
func (x *sqlTransaction) begin(ctx, life context.Context, s *Source, o *sql.TxOptions) (err error) {
	if x.conn, err = s.db.Conn(ctx); err != nil {
		return err
	}
	if x.tx, err = x.conn.BeginTx(life, o); err != nil {
		return err
	}
	x.st = s.pool.within(x.tx)
	return nil
}

// end also follows a begin that has failed.
func (x *sqlTransaction) end() {
	if x.tx != nil {
		_ = x.tx.Rollback() // fails if the transaction has ended already
	}
	if x.conn != nil {
		_ = x.conn.Close() // it only goes back to the pool
	}
}

func (x *sqlTransaction) affect(name relation.Name) {
	if !slices.Contains(x.affected, name) {
		x.affected = append(x.affected, name)
	}
}

// again selects all the columns of a record's row.
func (s *shape) again(r *record) selection {
	return selection{table: s.table, locate: true, columns: s.columns, limit: 1, where: func(b *builder) { b.equal(s.table.locator, r.locator) }}
}

func firstRecord(records []*record, err error) (*record, error) {
	if len(records) == 0 || err != nil {
		return nil, err
	}
	return records[0], nil
}

// An event is a set of the kinds of statement that change rows. The bits are in the order of PostgreSQL's tgtype.
type event uint8

const (
	onInsert event = 1 << iota
	onDelete
	onUpdate
	onAny = onInsert | onDelete | onUpdate
)

func eventOfStore(old *record) event {
	if old == nil {
		return onInsert
	}
	return onUpdate
}
