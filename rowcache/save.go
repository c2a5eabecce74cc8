package rowcache

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/sealed"
	"github.com/shoal/shoal/rowcache/internal/persist"
	"github.com/shoal/shoal/rowcache/internal/read"
	"github.com/shoal/shoal/rowcache/internal/table"
)

// Save writes what [Cache.Load] needs to warm another cache, hottest first: the rows of
// tables with no source, and of the others only which ranges they hold.
//
// The cache goes on serving meanwhile, so the file is not of one point in time. It has each
// row that is held throughout, with a value that the row had during the call. Save
// needs about 64 KiB and one row of memory. Calls take turns.
func (c *Cache) Save(ctx context.Context, w io.Writer) error {
	hasResults := func(t *Table) bool { return t.queries != nil } // which mean nothing to another process
	return c.saver.Save(ctx, w, func() []*table.Info { return infosOf(slices.DeleteFunc(c.openTables(), hasResults)) })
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
// A table with a source reads its ranges again, so nothing stale returns. A table with none gets
// its rows, but for the keys that it has ever written or deleted. The time since the save, by the
// wall clock, counts against each row's own life and against the table's TTL and IdleTTL.
//
// The cache can serve meanwhile. After an error, such as [ErrBadFile] or one from r or a source, it
// keeps what was verified and loaded until then. Load needs about 64 KiB and one row of memory.
//
// If a range has grown, Load reads up to twice the saved number of rows, plus 16: from the top if
// only that end is open, and otherwise from the bottom. If a table has gained a source, Load reads
// the saved keys from there.
//
// Load also skips:
//
//   - a table that has lost its source, or whose feed or backplane is suspended;
//   - a map with a loader whose keys have times, since the file lacks their zones;
//   - a row that is too large for this cache;
//   - the rows that can expire, if the file's time is in the future;
//   - a few rows that were never written, since each shard remembers its written keys in 64 KiB. That
//     includes all of a partition that had a range deleted, and all of a shard that has written about
//     65,000 keys.
func (c *Cache) Load(ctx context.Context, r io.Reader, o LoadOptions) (Loaded, error) {
	if o.ReadsPerSecond < 0 {
		return Loaded{}, fmt.Errorf("rowcache: ReadsPerSecond is %d, and must not be negative", o.ReadsPerSecond)
	}
	if err := c.life.Ready(ctx); err != nil {
		return Loaded{}, err
	}
	restorer := persist.Restorer{
		Life: c.life, MaxRow: c.pool.MaxRow(), Open: map[string]*read.Table{},
		Pace: read.Pace{Interval: time.Second / time.Duration(cmp.Or(o.ReadsPerSecond, 1000))},
	}
	for _, t := range c.openTables() {
		if t.backend != nil {
			if loader, ok := t.backend.source.(extension.CacheAside); ok && loader.NeedsCallersKeys(sealed.Token{}) {
				continue
			}
		}
		restorer.Open[t.info.StableName] = &t.reads
	}
	err := restorer.Restore(ctx, r)
	return Loaded{Rows: restorer.Rows, Ranges: restorer.Ranges, Skipped: restorer.Skipped}, err
}
