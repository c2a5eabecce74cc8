package main

import (
	"bytes"
	"context"
	"iter"
	"slices"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/source/sqlsource"
)

// A store is one table, with or without the cache before it.
type store interface {
	getter
	scan(ctx context.Context, partition []byte, r rowcache.Range) iter.Seq2[rowcache.Row, error]
	snapshot(ctx context.Context) (snapshot, error)
	write(ctx context.Context, m rowcache.Mutation) error
}

type snapshot interface {
	getter
	scanMany(ctx context.Context, partitions [][]byte, r rowcache.Range) ([][]rowcache.Row, error)
	close() error
}

type getter interface {
	get(ctx context.Context, partition, key, dst []byte) (value []byte, found bool, err error)
}

type cachedStore struct {
	cache *rowcache.Cache
	table *rowcache.Table
}

func (s cachedStore) get(ctx context.Context, partition, key, dst []byte) ([]byte, bool, error) {
	return s.table.Get(ctx, partition, key, dst)
}

func (s cachedStore) scan(ctx context.Context, partition []byte, r rowcache.Range) iter.Seq2[rowcache.Row, error] {
	return s.table.Scan(ctx, partition, r)
}

func (s cachedStore) snapshot(ctx context.Context) (snapshot, error) {
	snap, err := s.cache.Snapshot(ctx)
	if err != nil {
		return nil, err
	}
	return cachedSnapshot{snap, s.table}, nil
}

func (s cachedStore) write(ctx context.Context, m rowcache.Mutation) error {
	switch m.Op {
	case rowcache.OpDelete:
		return s.table.Delete(ctx, m.Partition, m.Key)
	case rowcache.OpDeleteRange:
		return s.table.DeleteRange(ctx, m.Partition, rowcache.Range{Start: m.Key, End: m.End})
	}
	return s.table.Put(ctx, m.Partition, m.Key, m.Value)
}

type cachedSnapshot struct {
	snap  *rowcache.Snapshot
	table *rowcache.Table
}

func (s cachedSnapshot) get(ctx context.Context, partition, key, dst []byte) ([]byte, bool, error) {
	return s.snap.Get(ctx, s.table, partition, key, dst)
}

func (s cachedSnapshot) scanMany(ctx context.Context, partitions [][]byte, r rowcache.Range) ([][]rowcache.Row, error) {
	return s.snap.ScanMany(ctx, s.table, partitions, r)
}

func (s cachedSnapshot) close() error { return s.snap.Close() }

// A directStore asks the source what the cache would ask it on a miss.
type directStore struct {
	directReader
	source *sqlsource.Source
}

func newDirectStore(src *sqlsource.Source, table string) directStore {
	return directStore{directReader{src, table}, src}
}

func (s directStore) snapshot(ctx context.Context) (snapshot, error) {
	snap, err := s.source.Snapshot(ctx)
	if err != nil {
		return nil, err
	}
	return directSnapshot{directReader{snap, s.table}, snap}, nil
}

func (s directStore) write(ctx context.Context, m rowcache.Mutation) error {
	return s.source.Write(ctx, []rowcache.Mutation{m})
}

type directSnapshot struct {
	directReader
	snap rowcache.SourceSnapshot
}

func (s directSnapshot) close() error { return s.snap.Close() }

type directReader struct {
	from  rowcache.Source
	table string
}

func (d directReader) get(ctx context.Context, partition, key, dst []byte) (_ []byte, found bool, _ error) {
	for row, err := range d.scan(ctx, partition, rowcache.Range{Start: key, End: successor(key)}) {
		if err != nil {
			return dst, false, err
		}
		dst = append(dst, row.Value...)
		found = true
	}
	return dst, found, nil
}

func (d directReader) scan(ctx context.Context, partition []byte, r rowcache.Range) iter.Seq2[rowcache.Row, error] {
	return d.from.Read(ctx, d.table, partition, r)
}

func (d directReader) scanMany(ctx context.Context, partitions [][]byte, r rowcache.Range) (all [][]rowcache.Row, err error) {
	all = make([][]rowcache.Row, len(partitions))
	for i, p := range partitions {
		if all[i], err = collect(d.scan(ctx, p, r)); err != nil {
			return nil, err
		}
	}
	return all, nil
}

// successor returns the first key after k.
func successor(k []byte) []byte { return append(slices.Clip(k), 0) }

// collect returns copies of the rows.
func collect(rows iter.Seq2[rowcache.Row, error]) (all []rowcache.Row, err error) {
	for row, err := range rows {
		if err != nil {
			return nil, err
		}
		all = append(all, rowcache.Row{Key: bytes.Clone(row.Key), Value: bytes.Clone(row.Value)})
	}
	return all, nil
}
