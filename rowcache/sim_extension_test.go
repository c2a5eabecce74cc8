//go:build shoal_invariants

package rowcache_test

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/sealed"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

// A bulkSource is an [extension.BulkReader].
type bulkSource struct{ *memsource.Source }

func (bulkSource) ReadsInBulk() bool { return true }

func (b bulkSource) ReadMany(ctx context.Context, table string, keys []extension.Key, found func(int, []byte)) error {
	for i, k := range slices.Backward(keys) {
		for row, err := range b.Read(ctx, table, k.Partition, pointOf(k.Key)) {
			if err != nil {
				return err
			}
			found(i, row.Value)
		}
	}
	return nil
}

// A cacheAsideSource is an [extension.CacheAside], as the loader of a map is.
type cacheAsideSource struct{ bulkSource }

func (cacheAsideSource) NeedsCallersKeys(sealed.Token) bool { return false }

func (s *sim) isCacheAside(table *simTable) bool {
	return s.plan.CacheAside && table.kind == simpleTable
}

// sourceOf returns a table's source, with the interfaces that the plan gives it.
func (s *sim) sourceOf(table *simTable) rowcache.Source {
	switch {
	case table.kind.snapshots():
		return memsource.Snapshotting{Source: table.source}
	case s.isCacheAside(table):
		return cacheAsideSource{bulkSource{table.source}}
	case s.plan.Bulk:
		return bulkSource{table.source}
	}
	return table.source
}

// cacheAsideBusy reports whether a write must not start. The cache cannot know in which order
// a cache-aside source had two writes, so its user must not let them overlap.
func (s *sim) cacheAsideBusy(table *simTable) bool {
	return s.isCacheAside(table) && slices.ContainsFunc(s.writes, func(w *simWrite) bool {
		return w.underWay && len(w.mutations) > 0 && s.isCacheAside(s.table(w.mutations[0].Table))
	})
}

// readMany is a GetMany of several keys, in any partitions of one table.
func (s *sim) readMany(step simStep, snap *simSnapshot) {
	table, _ := s.locate(step.Edits[0])
	v := newest(table.Table)
	opened := never
	if snap != nil {
		v, opened = asOf(snap.Snapshot, table.Table), snap.opened.began
	}
	var lookups []rowcache.Lookup
	for _, e := range step.Edits {
		_, place := s.locate(e)
		lookups = append(lookups, rowcache.Lookup{Partition: []byte(place.Partition), Key: []byte(simKeys[e.Key])})
	}
	what := func() string {
		text := fmt.Sprintf("GetMany at %d of %s", opened, table.name)
		for _, l := range lookups {
			text += fmt.Sprintf(" %.4q %q = %.6q", l.Partition, l.Key, l.Value)
		}
		return text
	}
	s.start(step, what, func(ctx context.Context) error { return v.getMany(ctx, lookups) }, func(op *simOp) error {
		var errs []error
		for _, l := range lookups {
			var rows []row
			if l.Found && op.err == nil {
				rows = []row{{Key: string(l.Key), Value: string(l.Value)}}
			}
			place := memsource.Place{Table: table.name, Partition: string(l.Partition)}
			errs = append(errs, s.judgeRead(op, snap, place, pointOf(l.Key), rows, true))
		}
		if op.err != nil && slices.Contains(errs, nil) { // one key is cause enough
			return nil
		}
		return errors.Join(errs...)
	})
}
