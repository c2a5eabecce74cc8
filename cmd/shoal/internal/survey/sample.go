package survey

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/shoal/shoal/internal/sqltable"
)

// A Sampling says which keys to draw.
type Sampling struct {
	// Path is nil for the table's own mapping.
	Path *sqltable.Path
	// Count is how many keys are wanted. A few more are yielded, unless the table lacks them.
	Count int
	// Rows asks for the keys of rows. Otherwise only partitions are drawn, each with the same chance.
	Rows bool
	// ScanBytes bounds what PostgreSQL reads. Of a larger table it reads random pages.
	ScanBytes int64
}

// Sample yields keys from all over the table, in no order. The caller owns them.
//
// It scans twice: once to count the keys, and once to keep each with the same chance. That
// is far quicker than sending them all, or sorting them by a random number.
func (t *Table) Sample(ctx context.Context, s Sampling, yield func(partition, key []byte)) error {
	path, err := t.resolve(ctx, s.Path)
	if err != nil {
		return err
	}
	if !s.Rows && len(path.Partition) == 0 {
		yield(nil, nil)
		return nil
	}
	if err := (keySample{path, s, t}).run(ctx, yield); err != nil {
		return sqltable.TableError(t.def.SQLName, fmt.Errorf("sampling: %w", err))
	}
	return nil
}

type keySample struct {
	table *sqltable.Table
	Sampling
	of *Table
}

func (s keySample) run(ctx context.Context, yield func(partition, key []byte)) error {
	t := s.table
	columns := t.Partition
	if s.Rows {
		columns = t.Address
	}
	pages, err := s.of.sampler.pagesSQL(ctx, s.of.db, t, s.ScanBytes)
	if err != nil {
		return err
	}
	count := &sqltable.Query{Table: t}
	count.Add("SELECT count(*) FROM (SELECT 1")
	s.from(count, pages)
	count.Add(") keys")
	var total float64
	if err := s.of.db.QueryRowContext(ctx, count.String(), count.Args...).Scan(&total); err != nil {
		return err
	}

	// With this margin, chance hardly ever yields too few.
	wanted := float64(s.Count) + 6*math.Sqrt(float64(s.Count)) + 20
	tuples, err := s.of.dialect.Select(ctx, s.drawQuery(columns, pages, min(wanted/total, 1)))
	for _, tuple := range tuples {
		yield(sqltable.Split(tuple, len(t.Partition)))
	}
	return err
}

// isGrouped reports whether several rows can have one of the keys that are drawn.
func (s keySample) isGrouped() bool { return !s.Rows && len(s.table.Key) > 0 }

// from gives one row for each key.
func (s keySample) from(q *sqltable.Query, pages string) {
	t := s.table
	q.Add(" FROM ", t.From, pages, " WHERE 1 = 1")
	q.Filtered()
	if s.isGrouped() {
		q.List(" GROUP BY ", t.Partition, func(i int, _ *sqltable.Column) {
			c := t.Partition[t.WalkOrder[i]]
			q.Add(c.Sort, c.SortCollate)
		})
	}
}

func (s keySample) drawQuery(columns []sqltable.Column, pages string, chance float64) *sqltable.Query {
	alias := func(i int) string { return fmt.Sprint("c", i) }
	results := slices.Clone(columns)
	for i, c := range results {
		results[i].Read = strings.ReplaceAll(c.Read, c.Quoted, alias(i))
	}
	q := &sqltable.Query{Table: s.table}
	q.AddResults("SELECT ", results)
	q.List(" FROM (SELECT ", columns, func(i int, c *sqltable.Column) { q.Add(c.Sort, c.SortCollate, " AS ", alias(i)) })
	s.from(q, pages)
	if s.isGrouped() {
		q.Add(" HAVING ")
	} else {
		q.Add(" AND ")
	}
	q.Add(fmt.Sprintf("%s <= %g) keys WHERE 1 = 1", s.of.sampler.randomSQL(), chance))
	return q
}
