package rowcache

import (
	"context"
	"iter"

	"github.com/shoal/shoal/rowcache/internal/read"
)

// An Entry is a row and the key of its partition.
type Entry struct{ Partition, Key, Value []byte }

// All yields the rows that the cache holds of the table. It never loads, and does not
// count as use. Partitions come in no particular order, and the rows of each together and
// in order. No row comes twice, and none that is held throughout is missed.
// Like [Table.GetCached], it sees unflushed writes, and finds no cached row while the table's feed
// or backplane is suspended.
//
// As with [Table.Scan], an entry's bytes are valid until the loop's next step, and the
// body may call the cache, block, break or panic.
func (t *Table) All(ctx context.Context) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		for partition, err := range t.reads.Partitions(ctx) {
			if err != nil {
				yield(Entry{}, err)
				return
			}
			if !yieldHeld(t.reads.Held(ctx, partition), partition, yield) {
				return
			}
		}
	}
}

func yieldHeld(r *read.Reader, partition []byte, yield func(Entry, error) bool) (more bool) {
	defer r.Release()
	for !r.Done() {
		page, err := r.Next()
		if err != nil {
			yield(Entry{}, err)
			return false
		}
		for i := range page.Len() {
			copy(partition, r.Partition()) // the body may have written to it
			if key, value := page.At(i); !yield(Entry{partition, key, value}, nil) {
				return false
			}
		}
	}
	return true
}
