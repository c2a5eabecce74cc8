package rowcache

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/inflight"
	"github.com/shoal/shoal/rowcache/internal/mutation"
	"github.com/shoal/shoal/rowcache/internal/observe"
	"github.com/shoal/shoal/rowcache/internal/read"
)

// An Edit is what [Table.Update] does to a row. The zero Edit leaves it as it is.
type Edit struct {
	Op    Op // OpPut or OpDelete
	Value []byte
	TTL   time.Duration // of a put; zero means the table's
}

// Update reads a row, gives it to f, and makes the edit that f returns, with no other
// write through this cache in between. An error from f leaves the row alone, and is returned.
//
// A SQL source writes only the columns that f has changed. Unless the table is write-behind, it also checks
// that the row is still what f saw, even if f makes no edit or fails. If it is not, f runs again, so the update
// is atomic among all writers. Other sources make no such check, and so with a [Feed] they refuse an update.
//
// Updates of one row take turns, in the order of their arrival. f may block or call the cache:
// other writes to the row wait for it for 10 ms, and if one is then made first, f runs again and
// is given twice as long as its last try took, up to [Options.SourceTimeout]. f also runs again if
// the row is invalidated meanwhile, or leaves a table with no source. If f always writes its own row
// through the cache, it is repeated until ctx ends. It may change value and return it, but must not keep it.
//
// In a write-behind SQL table, the whole row is put if it is gone by the time of the flush.
func (t *Table) Update(ctx context.Context, partition, key []byte, f func(value []byte, found bool) (Edit, error)) error {
	if t.link.HasFeed() && t.path == nil {
		return fmt.Errorf("rowcache: table %q has a feed, and so other writers: only the source can update its rows atomically", t.info.Name)
	}
	if err := checkKeys(partition, key); err != nil {
		return err
	}
	// conflicts counts the consecutive tries that read the same value while the database had another. Other
	// writers would hardly keep that up, but a wrapper whose Read changes the rows would, for ever.
	const maxConflicts = 100
	var conflicts int
	var lastValue uint64 // a hash
	var lastFound bool
	for lease := firstLease; ; {
		var failure error
		var took time.Duration
		var op Op
		err := t.tryUpdate(ctx, partition, key, lease, func(value []byte, found bool, leased mvcc.Deadline) (edit Edit, _ error) {
			if conflicts > 0 && (xxhash.Sum64(value) != lastValue || found != lastFound) {
				lastValue, lastFound = xxhash.Sum64(value), found
				conflicts = 1
			}
			edit, failure = f(value, found)
			took = time.Duration(t.cache.snapshots.Clock() - leased)
			op = edit.Op
			return edit, failure
		})
		if err == nil && failure == nil && op != 0 {
			return t.awaitWritten(ctx)
		}
		if errors.Is(err, extension.ErrConflict) {
			conflicts++
		} else if !errors.Is(err, inflight.ErrConflict) {
			return cmp.Or(failure, err)
		}
		if conflicts == maxConflicts {
			return fmt.Errorf("rowcache: the source of table %q keeps reading another row than its database has", t.info.Name)
		}
		lease = max(lease, min(2*took, t.cache.options.SourceTimeout))
	}
}

// firstLease is how long an update holds other writes up at its first try.
const firstLease = 10 * time.Millisecond

// tryUpdate returns [inflight.ErrConflict] or [extension.ErrConflict] if the row has changed since f saw it.
// It leaves an error of f's to its caller.
func (t *Table) tryUpdate(ctx context.Context, partition, key []byte, lease time.Duration, f func(value []byte, found bool, leased mvcc.Deadline) (Edit, error)) error {
	if err := cmp.Or(t.path.AwaitJoined(ctx), t.usable(), ctx.Err()); err != nil {
		return err
	}
	n := observe.NewNotice()
	defer n.End()
	p := t.ops.NewUpdate(&t.info, partition, key)
	defer p.Release()
	if err := p.Lock(ctx); err != nil {
		return err
	}
	leased := t.cache.snapshots.Clock()
	p.Lease(lease)
	value, found, err := t.reads.Row(ctx, read.Updating, nil, partition, key, nil)
	if err != nil {
		return err
	}
	request := extension.Write{Conditional: t.path != nil && t.buffer == nil}
	if request.Conditional && found {
		request.Expected = append([]byte{}, value...) // f may change value
	}
	var base string
	if t.path != nil && t.buffer != nil && found {
		base = string(value)
	}
	edit, err := f(value, found, leased)
	switch {
	case (err != nil || edit.Op == 0) && request.Conditional:
		return t.confirm(ctx, partition, key, request.Expected)
	case err != nil || edit.Op == 0:
		return nil
	case edit.Op == OpDelete:
		edit = Edit{Op: OpDelete}
	case edit.Op != OpPut:
		return fmt.Errorf("rowcache: an Edit's Op is %d, and must be OpPut, OpDelete or zero", edit.Op)
	}
	var b Batch
	b.add(t, mutation.Op(edit.Op), partition, key, edit.Value, edit.TTL)
	b.mutations[0].Base = base
	if t.local && t.backend != nil {
		ctx = context.Background() // as in Apply
	}
	if err := cmp.Or(ctx.Err(), b.check(t.cache)); err != nil {
		return err
	}
	if !t.link.HasFeed() { // which tells the observers
		if err := b.notify(n); err != nil {
			return err
		}
	}
	if err := p.Commit(b.mutations[0], found && t.backend == nil); err != nil {
		return err
	}
	if !request.Conditional {
		return t.commit(ctx, p, b.mutations)
	}
	_, err = t.backend.database.Write(ctx, b.mutations, request)
	return err
}

// confirm is the check of an update that writes nothing, since it may have decided so on a stale row.
// expected is nil for no row.
func (t *Table) confirm(ctx context.Context, partition, key, expected []byte) error {
	same := expected == nil
	keys := []extension.Key{{Partition: bytes.Clone(partition), Key: bytes.Clone(key)}} // so the caller's do not escape
	err := call.Guard(func() error {
		return t.backend.database.ReadMany(ctx, t.info.Name, keys, func(_ int, value []byte) {
			same = expected != nil && bytes.Equal(value, expected)
		})
	})
	if errors.Is(err, extension.ErrNotCacheable) {
		t.path.InvalidateAll()
	}
	if err != nil || same {
		return t.info.ReadError(err)
	}
	var b Batch
	b.add(t, mutation.Invalidate, partition, key, keyspan.Point(key).End, 0)
	return cmp.Or(t.forget(&b), extension.ErrConflict)
}

// PutIfAbsent writes a row unless there is one, as [Table.Update] would, and reports
// whether it did.
func (t *Table) PutIfAbsent(ctx context.Context, partition, key, value []byte) (stored bool, err error) {
	if t.path == nil && !t.link.HasFeed() && t.cache.life.Ready(ctx) == nil {
		var room [128]byte
		if _, outcome, _ := t.reads.Peek(t.ops.For(partition), partition, key, mvcc.Probe{}, room[:0]); outcome&mvcc.Found != 0 {
			return false, nil
		}
	}
	err = t.Update(ctx, partition, key, func(_ []byte, found bool) (Edit, error) {
		stored = !found
		if found {
			return Edit{}, nil
		}
		return Edit{Op: OpPut, Value: value}, nil
	})
	return stored && (err == nil || errors.Is(err, ErrNotPublished)), err
}
