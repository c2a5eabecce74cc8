package rowcache

import (
	"context"
	"errors"
	"fmt"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/rowcache/internal/expiry"
	"github.com/shoal/shoal/rowcache/internal/read"
)

// GetOrLoad is [Table.Get] for a table with no source, which calls load on a miss and keeps a copy
// of the value. Concurrent misses of a row share one call, and what it returns is not stored if a
// write or an invalidation comes meanwhile. Its error or panic is returned, and not cached.
//
// load's context has the values of a caller's, and ends when no caller is left. So after an error,
// load may still be running. After a stale answer at ctx's deadline, it is called again in the background.
func (t *Table) GetOrLoad(ctx context.Context, partition, key, dst []byte, load func(context.Context) (value []byte, found bool, err error)) (value []byte, found bool, err error) {
	if load == nil {
		return dst, false, errors.New("rowcache: GetOrLoad needs a function to load with")
	}
	if t.backend != nil {
		if _, isLoader := t.backend.source.(extension.CacheAside); !isLoader {
			return dst, false, fmt.Errorf("rowcache: table %q mirrors a source, so only that may load its rows: use Get", t.info.Name)
		}
	}
	var rest read.Lookup
	if value, found, err = t.reads.Get(ctx, partition, key, dst, &rest); found {
		return value, true, err
	}
	return t.reads.Finish(ctx, rest, partition, key, dst, func() (context.Context, expiry.Loader) { return ctx, load })
}
