package pgfeed

import (
	"context"
	"iter"
	"slices"

	"github.com/shoal/shoal/rowcache"
)

// A level is a snapshot of the server's, all of whose commits the cache has. A load that
// runs under the same snapshot needs no Sync.
type level struct {
	snapshot   string
	generation int      // of the source's catalog
	tables     []string // followed and open; sorted. Any other needs a Sync for the feed to notice it.
}

func (a *applier) noteLevel(finished round) {
	if finished.done != nil {
		a.open.refresh()
	}
	tables := slices.DeleteFunc(slices.Clone(a.open.known), func(name string) bool { return a.catalog.tables[name] == nil })
	a.level.Store(&level{snapshot: finished.text, generation: a.catalog.generation, tables: tables})
}

// position returns the snapshot of the latest level, or "" if that does not hold for a table.
func (f *Feed) position(table string) string {
	l := f.session.Load().applier.level.Load()
	if l == nil || l.generation != f.source.Generation() {
		return ""
	}
	if _, followed := slices.BinarySearch(l.tables, table); !followed {
		return ""
	}
	return l.snapshot
}

func (f *Feed) read(ctx context.Context, table string, partition []byte, r rowcache.Range, synced *bool) iter.Seq2[rowcache.Row, error] {
	return f.rows.ReadAndCompare(ctx, table, partition, r, f.position(table), synced)
}
