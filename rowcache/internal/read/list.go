package read

import (
	"cmp"
	"context"
	"iter"
	"maps"
	"slices"

	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/rowbuf"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/shard"
)

// Partitions yields the key of each partition that the table holds, once.
func (t *Table) Partitions(ctx context.Context) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		var unflushed map[string]bool
		if t.Buffer != nil {
			unflushed = t.Buffer.Partitions(t.Info)
		}
		for _, key := range slices.Sorted(maps.Keys(unflushed)) {
			if !yield([]byte(key), nil) {
				return
			}
		}
		var keys rowbuf.Rows
		var sweep mvcc.Sweep
		step := shard.Func(func(o *shard.Owner) {
			keys.Reset()
			o.Store().List(t.ID, &sweep, func(p mvcc.Partition) { keys.Append(p.Key, nil) })
		})
		for i := range t.Ops.Trackers {
			for sweep = (mvcc.Sweep{}); !sweep.Done; {
				t.Ops.Trackers[i].Do(step)
				if err := cmp.Or(t.usable(), ctx.Err()); err != nil {
					yield(nil, err)
					return
				}
				for j := range keys.Len() {
					if key, _ := keys.At(j); !unflushed[string(key)] && !yield(key, nil) {
						return
					}
				}
			}
		}
	}
}

// Held returns a reader of the rows that the cache holds of a partition. It does not count as use.
func (t *Table) Held(ctx context.Context, partition []byte) *Reader {
	r := t.newReader(ctx, listing, nil, partition)
	r.seekRange(keyspan.Span{}, false, 0)
	return r
}
