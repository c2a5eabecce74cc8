package rowcache

import (
	"cmp"
	"context"
	"fmt"

	"github.com/shoal/shoal/rowcache/internal/read"
)

// Refresh is [Table.GetMany] that asks the source for every row, even one that is cached or
// already being loaded. It returns once the answers are stored. Until then, and after an error,
// other reads get the old rows. A write that lands meanwhile stays. Snapshots that were already open
// keep the old rows, or return [ErrSnapshotTooOld].
func (t *Table) Refresh(ctx context.Context, lookups []Lookup) error {
	err := cmp.Or(t.usable(), ctx.Err())
	if err == nil && t.backend == nil {
		err = fmt.Errorf("rowcache: table %q has no source or loader to refresh it from", t.info.Name)
	}
	return t.readEach(ctx, read.Reloading, nil, lookups, err)
}
