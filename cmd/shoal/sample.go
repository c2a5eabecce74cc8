package main

import (
	"bytes"
	"context"
	"slices"

	"github.com/shoal/shoal/cmd/shoal/internal/survey"
	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/key"
	"github.com/shoal/shoal/source/sqlsource"
)

// sampleLimits bound the time and memory that a huge table costs.
type sampleLimits struct {
	partitions int // unless each is one row, and needs no query of its own
	rows       int
	bytes      int   // read; a partition's first row is read even beyond it
	scanBytes  int64 // that PostgreSQL reads to draw keys
}

type sampleOptions struct {
	path   *sqltable.Path // nil for the primary key
	limits sampleLimits
	// skipNull leaves out the partitions that have a NULL. Nobody looks rows up by one, and a
	// unique column may have it in many rows, which cannot be read.
	skipNull bool
}

var defaultSampleLimits = sampleLimits{partitions: 20_000, rows: 1_000_000, bytes: 256 << 20, scanBytes: 1 << 30}

// onlyStaticRow is the rows of every partition in a key-value table.
var onlyStaticRow = [][]byte{nil}

type sampler struct {
	src      *sqlsource.Source
	table    string // as the source serves the path
	surveyed *survey.Table
	sampleOptions
	left sampleLimits
	keyspace
}

func newSampler(ctx context.Context, conn *connection, table string, o sampleOptions) (s *sampler, err error) {
	s = &sampler{src: conn.Source, sampleOptions: o, left: o.limits}
	if s.table, err = conn.serve(ctx, table, o.path); err != nil {
		return nil, err
	}
	s.surveyed, err = survey.Open(ctx, conn.Source, table)
	return s, err
}

// sample returns the keys of a table or, past the limits, keys from all over it.
func sample(ctx context.Context, conn *connection, table string, o sampleOptions) (*keyspace, error) {
	s, err := newSampler(ctx, conn, table, o)
	if err != nil {
		return nil, err
	}
	m, err := s.src.Mapping(ctx, s.table)
	if err != nil {
		return nil, err
	}
	s.whole = true
	keyValue := len(m.Key) == 0
	if keyValue {
		s.left.partitions = o.limits.rows
	} else {
		s.latestIsLast = !slices.Contains(m.Descending, m.Key[0])
	}
	if err := s.listPartitions(ctx); err != nil {
		return nil, err
	}
	if !s.whole {
		if err := s.drawPartitions(ctx); err != nil {
			return nil, err
		}
	}
	s.shuffle()

	if keyValue {
		for i := range s.partitions {
			s.partitions[i].rows = onlyStaticRow
		}
		s.rows = int64(len(s.partitions))
	} else if err := s.listRows(ctx); err != nil {
		return nil, err
	}
	s.partitions = slices.DeleteFunc(s.partitions, func(p partition) bool { return len(p.rows) == 0 })
	if len(s.partitions) == 0 {
		s.partitions = []partition{madeUpPartition(m)}
	}
	return &s.keyspace, nil
}

func (s *sampler) listPartitions(ctx context.Context) error {
	for k, err := range s.src.Partitions(ctx, s.table) {
		if err != nil {
			return err
		}
		if s.skips(k) {
			continue
		}
		if len(s.partitions) == s.left.partitions || s.left.bytes <= 0 {
			s.whole = false
			break
		}
		s.partitions = append(s.partitions, partition{key: bytes.Clone(k)})
		s.left.bytes -= len(k)
	}
	return nil
}

func (s *sampler) skips(partition []byte) bool {
	for s.skipNull && len(partition) > 0 {
		v, _, rest, err := key.DecodeAny(partition)
		if err != nil || v == (key.Null{}) {
			return true
		}
		partition = rest
	}
	return false
}

func (s *sampler) draw(ctx context.Context, count int, rows bool, yield func(partition, key []byte)) error {
	return s.surveyed.Sample(ctx, survey.Sampling{Path: s.path, Count: count, Rows: rows, ScanBytes: s.limits.scanBytes}, yield)
}

// drawPartitions replaces the table's first partitions by as many random ones. The first would
// be its oldest, and lie together in a few pages that the database has cached.
func (s *sampler) drawPartitions(ctx context.Context) error {
	var drawn keyspace
	err := s.draw(ctx, len(s.partitions), false, func(k, _ []byte) {
		if !s.skips(k) {
			drawn.partitions = append(drawn.partitions, partition{key: k})
		}
	})
	// Part of a table's pages may have no row that meets a filter.
	if n := min(len(drawn.partitions), len(s.partitions)); n > 0 {
		drawn.shuffle()
		s.partitions = drawn.partitions[:n]
	}
	return err
}

// drawOlderRows spreads the keys of unfinished partitions over their whole range. Each keeps
// its number of keys, of which at least half are still its latest.
func (s *sampler) drawOlderRows(ctx context.Context, unfinished []*partition) error {
	latestFirst := bytes.Compare
	if s.latestIsLast {
		latestFirst = func(a, b []byte) int { return bytes.Compare(b, a) }
	}
	type gathered struct {
		*partition
		older [][]byte
	}
	byKey := map[string]*gathered{}
	for _, p := range unfinished {
		if len(p.rows) > 0 {
			byKey[string(p.key)] = &gathered{partition: p}
		}
	}
	err := s.draw(ctx, int(s.rows/2), true, func(partition, k []byte) {
		if g := byKey[string(partition)]; g != nil && latestFirst(k, g.rows[len(g.rows)-1]) > 0 {
			g.older = append(g.older, k)
		}
	})
	for _, g := range byKey {
		slices.SortFunc(g.older, latestFirst)
		n := min(len(g.older), len(g.rows)/2)
		for i := range n {
			g.rows[len(g.rows)-n+i] = g.older[(i+1)*len(g.older)/n-1]
		}
	}
	return err
}

// listRows shares the limits out evenly, in rounds: what the small partitions
// leave goes to the large ones.
func (s *sampler) listRows(ctx context.Context) error {
	unfinished := make([]*partition, len(s.partitions))
	for i := range unfinished {
		unfinished[i] = &s.partitions[i]
	}
	for len(unfinished) > 0 {
		rows, size := max(s.left.rows/len(unfinished), 1), s.left.bytes/len(unfinished)
		var next []*partition
		for i, p := range unfinished {
			if s.rows > 0 && (s.left.rows <= 0 || s.left.bytes <= 0) {
				s.whole = false
				return s.drawOlderRows(ctx, append(next, unfinished[i:]...))
			}
			more, err := s.extend(ctx, p, rows, size)
			if err != nil {
				return err
			}
			if more {
				next = append(next, p)
			}
		}
		unfinished = next
	}
	return nil
}

// extend adds the next keys of p, and reports whether there may be more.
func (s *sampler) extend(ctx context.Context, p *partition, rows, size int) (more bool, err error) {
	r := s.latest(rows)
	if n := len(p.rows); n > 0 && r.Reverse {
		r.End = p.rows[n-1]
	} else if n > 0 {
		r.Start = successor(p.rows[n-1])
	}
	for row, err := range s.src.Read(ctx, s.table, p.key, r) {
		if err != nil {
			return false, err
		}
		p.rows = append(p.rows, bytes.Clone(row.Key))
		n := rowBytes(row)
		s.rows++
		s.left.rows, s.left.bytes = s.left.rows-1, s.left.bytes-n
		rows, size = rows-1, size-n
		if rows == 0 || size <= 0 {
			return true, nil
		}
	}
	return false, nil
}

func rowBytes(row rowcache.Row) int { return len(row.Key) + len(row.Value) }

// madeUpPartition gives the workload something to ask an empty table for.
func madeUpPartition(m sqlsource.Mapping) partition {
	var row []byte
	for _, column := range m.Key {
		row = appendElement(row, "~", slices.Contains(m.Descending, column))
	}
	return partition{key: key.Append(nil, "~"), rows: [][]byte{row}}
}
