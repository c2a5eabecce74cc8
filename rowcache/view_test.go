package rowcache_test

import (
	"context"
	"iter"
	"slices"

	"github.com/shoal/shoal/rowcache"
)

// A view is a table, now or in a snapshot, so that tests can read both alike.
type view struct {
	table *rowcache.Table
	snap  *rowcache.Snapshot
}

func newest(t *rowcache.Table) view                     { return view{table: t} }
func asOf(s *rowcache.Snapshot, t *rowcache.Table) view { return view{t, s} }

// A readKind is one of the API's ways to read.
type readKind int

const (
	byGet readKind = iota
	byGetMany
	byScan
	byScanMany
	readKinds
)

func (k readKind) single() bool   { return k <= byGetMany }
func (k readKind) String() string { return [...]string{"Get", "GetMany", "Scan", "ScanMany"}[k] }

func pointOf(key []byte) span { return span{Start: key, End: append(slices.Clone(key), 0)} }

func (v view) get(ctx context.Context, partition, key []byte) ([]byte, bool, error) {
	if v.snap != nil {
		return v.snap.Get(ctx, v.table, partition, key, nil)
	}
	return v.table.Get(ctx, partition, key, nil)
}

func (v view) getMany(ctx context.Context, lookups []rowcache.Lookup) error {
	if v.snap != nil {
		return v.snap.GetMany(ctx, v.table, lookups)
	}
	return v.table.GetMany(ctx, lookups)
}

func (v view) scan(ctx context.Context, partition []byte, r span) iter.Seq2[rowcache.Row, error] {
	if v.snap != nil {
		return v.snap.Scan(ctx, v.table, partition, r)
	}
	return v.table.Scan(ctx, partition, r)
}

// read returns the rows of r, which for a single kind is the key r.Start.
func (v view) read(ctx context.Context, how readKind, partition []byte, r span) (rows []row, err error) {
	lookups := []rowcache.Lookup{{Partition: partition, Key: r.Start}}
	l := &lookups[0]
	switch {
	case how == byGet:
		l.Value, l.Found, err = v.get(ctx, partition, r.Start)
	case how == byGetMany:
		err = v.getMany(ctx, lookups)
	case how == byScanMany && v.snap != nil:
		all, err := v.snap.ScanMany(ctx, v.table, [][]byte{partition}, r)
		for _, got := range slices.Concat(all...) {
			rows = append(rows, row{Key: string(got.Key), Value: string(got.Value)})
		}
		return rows, err
	default:
		return collect(v.scan(ctx, partition, r))
	}
	if lookups[0].Found {
		rows = []row{{Key: string(r.Start), Value: string(lookups[0].Value)}}
	}
	return rows, err
}

func write(ctx context.Context, t *rowcache.Table, m rowcache.Mutation) error {
	switch m.Op {
	case rowcache.OpPut:
		return t.Put(ctx, m.Partition, m.Key, m.Value)
	case rowcache.OpDelete:
		return t.Delete(ctx, m.Partition, m.Key)
	}
	return t.DeleteRange(ctx, m.Partition, touched(m))
}

func addTo(b *rowcache.Batch, t *rowcache.Table, m rowcache.Mutation) {
	switch m.Op {
	case rowcache.OpPut:
		b.Put(t, m.Partition, m.Key, m.Value)
	case rowcache.OpDelete:
		b.Delete(t, m.Partition, m.Key)
	default:
		b.DeleteRange(t, m.Partition, touched(m))
	}
}

func touched(m rowcache.Mutation) span {
	if m.Op == rowcache.OpDeleteRange {
		return span{Start: m.Key, End: m.End}
	}
	return pointOf(m.Key)
}
