package rowcache

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/shoal/shoal/rowcache/internal/mutation"
	"github.com/shoal/shoal/rowcache/internal/table"
)

// A Batch is a list of writes for [Cache.Apply]. The zero Batch is empty and
// ready. It copies its arguments, and is not safe for concurrent use.
type Batch struct {
	mutations []mutation.Mutation
	tables    []*Table // each once
	data      []byte
	limited   bool // it has a range with a Limit
}

var errLimitedDelete = errors.New("rowcache: DeleteRange takes no Limit; read that many rows, and delete those")

// badTTL replaces a TTL of zero that the caller gave, since zero otherwise means the table's TTL.
const badTTL time.Duration = -1

// Put adds the write of a row.
func (b *Batch) Put(t *Table, partition, key, value []byte) {
	b.add(t, mutation.Put, partition, key, value, 0)
}

// PutFor adds the write of a row that expires, as [Table.PutFor] describes.
func (b *Batch) PutFor(t *Table, partition, key, value []byte, ttl time.Duration) {
	b.add(t, mutation.Put, partition, key, value, cmp.Or(ttl, badTTL))
}

// Delete adds the removal of a row.
func (b *Batch) Delete(t *Table, partition, key []byte) {
	b.add(t, mutation.Delete, partition, key, nil, 0)
}

// DeleteRange adds the removal of the rows in [r.Start, r.End). With a Limit, the batch is refused.
func (b *Batch) DeleteRange(t *Table, partition []byte, r Range) {
	b.limited = b.limited || r.Limit != 0
	b.add(t, mutation.DeleteRange, partition, r.Start, r.End, 0)
}

// Reset empties the batch, and keeps its memory.
func (b *Batch) Reset() {
	clear(b.mutations)
	clear(b.tables)
	b.mutations, b.tables, b.data = b.mutations[:0], b.tables[:0], b.data[:0]
	b.limited = false
}

// add uses the table's TTL if ttl is zero.
func (b *Batch) add(t *Table, op mutation.Op, partition, key, operand []byte, ttl time.Duration) {
	if !slices.Contains(b.tables, t) {
		b.tables = append(b.tables, t)
	}
	m := mutation.Mutation{Op: op}
	b.data = m.CopyTo(b.data, partition, key, operand)
	if t != nil {
		m.Table = &t.info
		m.SetTTL(&t.info, ttl)
	}
	b.mutations = append(b.mutations, m)
}

func (b *Batch) check(c *Cache) error {
	if b.limited {
		return errLimitedDelete
	}
	first := b.tables[0]
	for _, t := range b.tables {
		switch {
		case t == nil || t.cache != c:
			return errForeignTable
		case t.info.Dropped.Load():
			return table.ErrDropped
		case t.backend != first.backend:
			return fmt.Errorf("rowcache: tables %q and %q have different sources, and cannot share a batch", first.Name(), t.Name())
		case t.buffer != first.buffer:
			return fmt.Errorf("rowcache: only one of the tables %q and %q is write-behind, so they cannot share a batch", first.Name(), t.Name())
		}
	}
	for _, m := range b.mutations {
		if m.Ranged() {
			m.Key = nil // a bound may have any length
		}
		if m.TTL < 0 {
			return errors.New("rowcache: the TTL of a write must be positive")
		}
		if err := checkKeys(m.Partition, m.Key); err != nil {
			return err
		}
	}
	if !first.local && first.backend.writer == nil {
		return fmt.Errorf("%w: the source of table %q is no Writer", ErrReadOnly, first.Name())
	}
	return nil
}

// exportMutations returns those of a table, or of all if that is nil, without empty ranges.
func exportMutations(all []mutation.Mutation, of *table.Info) []Mutation {
	exported := make([]Mutation, 0, len(all))
	for _, m := range all {
		if !m.Empty() && (of == nil || m.Table == of) {
			e := m.Export()
			exported = append(exported, Mutation{Op: Op(e.Op), Table: e.Table, Partition: e.Partition, Key: e.Key, End: e.End, Value: e.Value})
		}
	}
	return exported
}
