package main

import (
	"bytes"
	"context"
	"slices"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/key"
	"github.com/shoal/shoal/source/sqlsource"
)

// sampleLimits bound the time and memory that a huge table costs.
type sampleLimits struct {
	partitions int // unless each is one row, and needs no query of its own
	rows       int
	bytes      int // read; a partition's first row is read even beyond it
}

var defaultSampleLimits = sampleLimits{partitions: 20_000, rows: 1_000_000, bytes: 256 << 20}

// onlyStaticRow is the rows of every partition in a key-value table.
var onlyStaticRow = [][]byte{nil}

type sampler struct {
	src   *sqlsource.Source
	table string
	left  sampleLimits
	keyspace
}

// sample returns the keys of a table or, past the limits, those of the latest
// rows in its first partitions.
func sample(ctx context.Context, src *sqlsource.Source, table string, limits sampleLimits) (*keyspace, error) {
	m, err := src.Mapping(ctx, table)
	if err != nil {
		return nil, err
	}
	s := &sampler{src: src, table: table, left: limits}
	s.whole = true
	keyValue := len(m.Key) == 0
	if keyValue {
		s.left.partitions = limits.rows
	} else {
		s.latestIsLast = !slices.Contains(m.Descending, m.Key[0])
	}
	if err := s.listPartitions(ctx); err != nil {
		return nil, err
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
		if len(s.partitions) == s.left.partitions || s.left.bytes <= 0 {
			s.whole = false
			break
		}
		s.partitions = append(s.partitions, partition{key: bytes.Clone(k)})
		s.left.bytes -= len(k)
	}
	return nil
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
		for _, p := range unfinished {
			if s.rows > 0 && (s.left.rows <= 0 || s.left.bytes <= 0) {
				s.whole = false
				return nil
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
		if rows, size = rows-1, size-n; rows == 0 || size <= 0 {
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
