package rowcache

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/shoal/shoal/internal/keyspan"
)

// An Edit is what [Table.Update] does to a row. The zero Edit leaves it as it is.
type Edit struct {
	Op    Op // OpPut or OpDelete
	Value []byte
	TTL   time.Duration // of a put; zero means the table's
}

// Update reads a row, gives it to f, and makes the edit that f returns, with no other
// write through this cache in between. An error from f leaves the row alone, and is
// returned. Writers that go around the cache are not held off, so a table with a [Feed]
// refuses it.
//
// f holds nothing, and may block or call the cache. If the row is written meanwhile, f
// runs again, until ctx ends. It may change value and return it, but must not keep it.
func (t *Table) Update(ctx context.Context, partition, key []byte, f func(value []byte, found bool) (Edit, error)) error {
	if t.feed != nil {
		return fmt.Errorf("rowcache: table %q has a feed, and so other writers: only the source can update its rows atomically", t.name)
	}
	if err := checkKeys(partition, key); err != nil {
		return err
	}
	for {
		if again, err := t.tryUpdate(ctx, partition, key, f); !again {
			return err
		}
	}
}

func (t *Table) tryUpdate(ctx context.Context, partition, key []byte, f func([]byte, bool) (Edit, error)) (again bool, err error) {
	if err := t.cache.ready(ctx); err != nil {
		return false, err
	}
	c := &condition{}
	if t.backend != nil {
		c.place, c.span = t.partition(bytes.Clone(partition)), keyspan.Point(key)
		if err := t.watch(ctx, c); err != nil {
			return false, err
		}
		defer t.unwatch(c)
	}
	if c.value, c.found, err = t.Get(ctx, partition, key, nil); err != nil {
		return false, err
	}
	edit, err := f(bytes.Clone(c.value), c.found)
	switch {
	case err != nil || edit.Op == 0:
		return false, err
	case edit.Op != OpPut && edit.Op != OpDelete:
		return false, fmt.Errorf("rowcache: an Edit's Op is %d, and must be OpPut, OpDelete or zero", edit.Op)
	}
	err = t.writeIf(ctx, c, partition, key, edit)
	return errors.Is(err, errConflict), err
}

// writeIf returns errConflict if the condition does not hold.
func (t *Table) writeIf(ctx context.Context, c *condition, partition, key []byte, edit Edit) error {
	b := scratchBatches.Get().(*Batch)
	if edit.Op == OpDelete {
		edit = Edit{Op: OpDelete}
	}
	b.add(t, edit.Op, partition, key, edit.Value)
	b.condition, b.entries[0].ttl = c, edit.TTL
	return t.cache.applyScratch(ctx, b)
}

// PutIfAbsent writes a row unless there is one, as [Table.Update] would, and reports
// whether it did.
func (t *Table) PutIfAbsent(ctx context.Context, partition, key, value []byte) (stored bool, err error) {
	err = t.Update(ctx, partition, key, func(_ []byte, found bool) (Edit, error) {
		if stored = !found; found {
			return Edit{}, nil
		}
		return Edit{Op: OpPut, Value: value}, nil
	})
	return stored && err == nil, err
}
