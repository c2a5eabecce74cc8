package sqlsource

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/key"
)

// Write applies the mutations in one transaction. It reads each one back before
// it commits, and refuses them all if the database stored anything other than
// what was written, or changed other rows as well.
//
// Deleting a key that no row could have is not an error.
func (s *Source) Write(ctx context.Context, mutations []rowcache.Mutation) error {
	if s.readOnly {
		return fmt.Errorf("sqlsource: %w", rowcache.ErrReadOnly)
	}
	if s.pool.isClosed() {
		return fmt.Errorf("sqlsource: %w", errClosed)
	}
	if len(mutations) == 0 {
		return nil
	}
	// The transaction may take the pool's only connection, so this comes first.
	tables := make([]*table, len(mutations))
	for i, m := range mutations {
		var err error
		if tables[i], err = s.table(ctx, s.onPool, m.Table); err != nil {
			return err
		}
	}
	var used *statements
	err := s.locks.writing(ctx, func() (err error) {
		used, err = s.transact(ctx, tables, mutations)
		return err
	})
	if err != nil {
		return fmt.Errorf("sqlsource: %w", err)
	}
	s.pool.adopt(ctx, used)
	return nil
}

func (s *Source) transact(ctx context.Context, tables []*table, mutations []rowcache.Mutation) (*statements, error) {
	conn, err := s.db.Conn(ctx)
	if err != nil {
		return nil, err
	}
	defer func() { _ = conn.Close() }() // it only goes back to the pool

	// Given ctx, database/sql would roll back in the background, perhaps after
	// the next writer has begun.
	tx, err := conn.BeginTx(context.WithoutCancel(ctx), nil)
	if err != nil {
		return nil, err
	}
	defer func() { _ = tx.Rollback() }() // fails if the transaction has ended already

	w := writer{st: s.pool.within(tx)}
	if !s.allowSideEffects {
		if w.changes, err = w.st.integer(ctx, totalChangesSQL); err != nil {
			return nil, err
		}
	}
	for i, m := range mutations {
		err := w.apply(ctx, tables[i], m)
		if err == nil && !s.allowSideEffects {
			err = w.checkSideEffects(ctx)
		}
		if err != nil {
			return nil, fmt.Errorf("table %q: %w", m.Table, err)
		}
	}
	return w.st, tx.Commit()
}

// A writer applies mutations within a transaction.
type writer struct {
	st      *statements
	changes int64 // what the connection's count of changed rows should be
	page    page
}

func (w *writer) apply(ctx context.Context, t *table, m rowcache.Mutation) error {
	switch m.Op {
	case rowcache.OpPut:
		return w.put(ctx, t, m)
	case rowcache.OpDelete:
		return w.deleteRange(ctx, t, m.Partition, m.Key, append(slices.Clip(m.Key), 0))
	case rowcache.OpDeleteRange:
		return w.deleteRange(ctx, t, m.Partition, m.Key, m.End)
	}
	return fmt.Errorf("unknown operation %d", m.Op)
}

func (w *writer) put(ctx context.Context, t *table, m rowcache.Mutation) error {
	values, err := decodeTuple(make([]any, 0, len(t.columns)), t.partition, m.Partition, decodeKey)
	if err != nil {
		return fmt.Errorf("partition key: %w", err)
	}
	if values, err = decodeTuple(values, t.key, m.Key, decodeKey); err != nil {
		return fmt.Errorf("row key: %w", err)
	}
	if values, err = decodeTuple(values, t.value, m.Value, decodeValue); err != nil {
		return fmt.Errorf("value: %w", err)
	}
	identity := values[:len(t.identity)]
	partition, rowKey := identity[:len(t.partition)], identity[len(t.partition):]
	row := t.rowsOf(partition, cut{prefix: rowKey}, cut{prefix: rowKey, after: true})

	// An upsert would not do: it takes two NULL keys for different rows.
	var exists bool
	if update, ok := t.updateSQL(values); ok {
		exists, err = w.exec(ctx, update)
	} else {
		exists, err = w.find(ctx, row)
	}
	if err == nil && !exists {
		_, err = w.exec(ctx, t.insertSQL(values))
	}
	if err == nil {
		exists, err = w.find(ctx, row)
	}
	switch {
	case err != nil:
		return err
	case !exists:
		return fmt.Errorf("the row %s would not be found again by (%s): a column's type or a trigger changes it",
			show(identity...), listed(namesOf(t.identity)))
	}
	return compareValues(t.value, m.Value, w.page.rows[0].Value)
}

// compareValues names the first column in which two well-formed values differ.
func compareValues(columns []column, written, stored []byte) error {
	if bytes.Equal(written, stored) {
		return nil
	}
	for _, c := range columns {
		_, _, writtenRest, _ := key.DecodeAny(written)
		_, _, storedRest, _ := key.DecodeAny(stored)
		a, b := written[:len(written)-len(writtenRest)], stored[:len(stored)-len(storedRest)]
		if !bytes.Equal(a, b) {
			return fmt.Errorf("value: column %q: %.80s would read back as %.80s", c.name, key.Format(a), key.Format(b))
		}
		written, stored = writtenRest, storedRest
	}
	return errors.New("the value would read back changed")
}

func (w *writer) deleteRange(ctx context.Context, t *table, partition, start, end []byte) error {
	fixed, ok := t.findPartition(partition)
	if !ok {
		return nil
	}
	lo, hi := t.cuts(start, end)
	rows := t.rowsOf(fixed, lo, hi)
	for _, sp := range rows.spans() {
		if _, err := w.exec(ctx, t.deleteSQL(sp)); err != nil {
			return err
		}
	}
	left, err := w.find(ctx, rows)
	if left {
		return fmt.Errorf("a trigger keeps the row %s from being deleted", show(slices.Concat(fixed, w.page.last)...))
	}
	return err
}

func (w *writer) exec(ctx context.Context, q query) (changed bool, err error) {
	n, err := w.st.exec(ctx, q)
	w.changes += n
	return n > 0, err
}

// find reads the first row of s, if there is one, into w.page.
func (w *writer) find(ctx context.Context, s *scan) (found bool, err error) {
	err = s.fill(ctx, w.st, &w.page, 1)
	return err == nil && len(w.page.rows) > 0, err
}

func (w *writer) checkSideEffects(ctx context.Context) error {
	total, err := w.st.integer(ctx, totalChangesSQL)
	if err == nil && total != w.changes {
		return errors.New("a trigger or foreign key action would change rows behind the cache's back; " +
			"set Options.AllowSideEffects to accept that")
	}
	return err
}
