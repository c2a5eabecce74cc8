package rowcache

import (
	"slices"

	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/mutation"
	"github.com/shoal/shoal/rowcache/internal/observe"
)

// reportRefused is the reporter of the write buffers. Readers have seen the batch, so to observers
// its withdrawal is a change.
func (c *Cache) reportRefused(batch []mutation.Mutation, cause error, withdraw func()) {
	tables := slices.DeleteFunc(c.openTables(), func(t *Table) bool {
		return !slices.ContainsFunc(batch, func(m mutation.Mutation) bool { return m.Table == &t.info })
	})
	var undo Batch
	for _, m := range batch {
		if i := slices.IndexFunc(tables, func(t *Table) bool { return m.Table == &t.info }); i >= 0 {
			span := m.Span()
			undo.add(tables[i], mutation.Invalidate, m.Partition, span.Start, span.End, 0)
		}
	}
	n := observe.NewNotice()
	_ = undo.notify(n) // a table that is being dropped has no readers left
	withdraw()
	n.End()
	for _, t := range tables {
		t.callOnRefused(exportMutations(batch, &t.info), cause)
	}
}

// callOnRefused uses another goroutine, so that not even runtime.Goexit stops the flusher.
func (t *Table) callOnRefused(writes []Mutation, cause error) {
	if t.onRefused != nil {
		<-call.Go(func() error { //nolint:errcheck // a panic is logged, and Goexit only ends the callback
			defer call.LogPanic("OnRefused")
			t.onRefused(writes, cause)
			return nil
		})
	}
}
