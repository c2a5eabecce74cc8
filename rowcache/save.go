package rowcache

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"time"

	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/inflight"
	"github.com/shoal/shoal/rowcache/internal/persist"
	"github.com/shoal/shoal/rowcache/internal/table"
	"github.com/shoal/shoal/shard"
)

// Save writes what [Cache.Load] needs to warm another cache, hottest first: the rows of
// tables with no source, and of the others only which ranges they hold.
//
// The cache goes on serving meanwhile, so the file is not of one point in time. It has each
// row that is held throughout, with a value that the row had during the call. Save
// needs about 64 KiB and one row of memory. Calls take turns.
func (c *Cache) Save(ctx context.Context, w io.Writer) error {
	return c.saver.Save(ctx, w, func() (all []*table.Info) {
		for _, t := range c.openTables() {
			all = append(all, &t.info)
		}
		return all
	})
}

// LoadOptions configures [Cache.Load]. The zero value works.
type LoadOptions struct {
	// ReadsPerSecond bounds the reads of sources, which go one at a time. Zero means 1,000.
	ReadsPerSecond int
}

// Loaded is what [Cache.Load] has done.
type Loaded struct {
	// Rows counts the rows stored in tables with no source, and Ranges those read for the others.
	Rows, Ranges int64
	// Skipped counts the rows and ranges that found no room or no open table, had
	// another schema, had expired, or had been written since.
	Skipped int64
}

// Load warms the cache from what [Cache.Save] wrote, for the tables that are open under
// the same names and schemas: see [TableOptions]. Budget, shards and policy may differ: it
// takes the hottest for as long as there is room.
//
// A table with a source reads its ranges again, so nothing stale returns. A table with none
// gets its rows, unless it has the key already. A row that was to expire has what is left of
// its time, by the wall clock.
//
// The cache can serve meanwhile, though a saved row of a table with no source comes back
// even if its key was just deleted. After an error, such as [ErrBadFile], it keeps what
// was verified and loaded until then.
func (c *Cache) Load(ctx context.Context, r io.Reader, o LoadOptions) (Loaded, error) {
	if o.ReadsPerSecond < 0 {
		return Loaded{}, fmt.Errorf("rowcache: ReadsPerSecond is %d, and must not be negative", o.ReadsPerSecond)
	}
	if err := c.life.Ready(ctx); err != nil {
		return Loaded{}, err
	}
	restorer := persist.Restorer{Life: c.life, Open: map[string]persist.Target{}, Interval: time.Second / time.Duration(cmp.Or(o.ReadsPerSecond, 1000))}
	for _, t := range c.openTables() {
		restorer.Open[t.info.StableName] = restoreTarget{t}
	}
	err := restorer.Restore(ctx, r)
	return Loaded{Rows: restorer.Rows, Ranges: restorer.Ranges, Skipped: restorer.Skipped}, err
}

type restoreTarget struct{ *Table }

func (t restoreTarget) Info() *table.Info { return &t.info }

func (t restoreTarget) Insert(ctx context.Context, partition, key, value []byte, ttl time.Duration) (stored bool, err error) {
	err = t.tryUpdate(ctx, partition, key, firstLease, inflight.IfRoom, func(_ []byte, found bool, _ mvcc.Deadline) (Edit, error) {
		if found {
			return Edit{}, inflight.ErrConflict
		}
		return Edit{Op: OpPut, Value: value, TTL: ttl}, nil
	})
	return err == nil, ignore(ignore(err, inflight.ErrConflict), ErrTooLarge)
}

func (t restoreTarget) Reread(ctx context.Context, partition []byte, span keyspan.Span, reverse bool, limit int, pace persist.Pace) (whole bool, err error) {
	const leastRoom = 4 << 10 // for which a source is worth asking
	r := t.newReader(ctx, restoring, nil, partition)
	defer r.release()
	for r.seekRange(span, reverse, limit); !r.walk.Done && err == nil; {
		var room bool
		if r.shard.Do(shard.Func(func(o *shard.Owner) { room = o.HasRoom(leastRoom) })); !room || t.link.ReadsThrough() {
			return false, nil
		}
		err = pace(func() (bool, error) {
			r.missed = false
			_, err := r.next()
			return r.missed, err
		})
	}
	return err == nil, err
}
