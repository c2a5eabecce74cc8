package survey

import (
	"context"
	"database/sql"
	"fmt"
	"math"
	"slices"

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
	if err := (keySample{path, s, t.sampler, sqltable.DirectStatements(t.db)}).run(ctx, yield); err != nil {
		return sqltable.TableError(t.def.SQLName, fmt.Errorf("sampling: %w", err))
	}
	return nil
}

type keySample struct {
	table *sqltable.Table
	Sampling
	sampler sampler
	st      *sqltable.Statements
}

func (s keySample) run(ctx context.Context, yield func(partition, key []byte)) error {
	t := s.table
	columns, rowKey := t.Partition, t.Key[:0]
	if s.Rows {
		columns, rowKey = t.Address, t.Key
	}
	pages, err := s.sampler.pagesSQL(ctx, s.st, t, s.ScanBytes)
	if err != nil {
		return err
	}
	var count sqltable.Builder
	count.Add("SELECT count(*) FROM (SELECT 1")
	s.from(&count, pages)
	count.Add(") keys")
	var total float64
	if err := s.st.EachRow(ctx, count.Query(t), func(rows *sql.Rows) error { return rows.Scan(&total) }); err != nil {
		return err
	}

	// With this margin, chance hardly ever yields too few.
	wanted := float64(s.Count) + 6*math.Sqrt(float64(s.Count)) + 20
	values, targets := make([]any, len(columns)), make([]any, len(columns))
	for i := range values {
		targets[i] = &values[i]
	}
	return s.st.EachRow(ctx, s.drawSQL(columns, pages, min(wanted/total, 1)), func(rows *sql.Rows) error {
		if err := rows.Scan(targets...); err != nil {
			return err
		}
		partition, err := sqltable.AppendTuple(nil, t.Partition, values[:len(t.Partition)], true)
		if err != nil {
			return err
		}
		key, err := sqltable.AppendTuple(nil, rowKey, values[len(t.Partition):], true)
		if err == nil {
			yield(slices.Clip(partition), slices.Clip(key))
		}
		return err
	})
}

// isGrouped reports whether several rows can have one of the keys that are drawn.
func (s keySample) isGrouped() bool { return !s.Rows && len(s.table.Key) > 0 }

// from gives one row for each key.
func (s keySample) from(b *sqltable.Builder, pages string) {
	t := s.table
	b.Add(" FROM ", t.Keywords.Table, pages, " WHERE 1 = 1")
	b.Filter(t)
	if s.isGrouped() {
		b.List(" GROUP BY ", t.Partition, func(i int, _ sqltable.Column) {
			c := t.Partition[t.WalkOrder[i]]
			b.Add(c.Sort, c.SortCollate)
		})
	}
}

func (s keySample) drawSQL(columns []sqltable.Column, pages string, chance float64) sqltable.Query {
	t := s.table
	alias := func(i int) string { return fmt.Sprint("c", i) }
	var b sqltable.Builder
	b.List("SELECT ", columns, func(i int, c sqltable.Column) {
		c.Read = alias(i)
		b.Add(t.Syntax.ResultSQL(c))
	})
	b.List(" FROM (SELECT ", columns, func(i int, c sqltable.Column) { b.Add(c.Sort, c.SortCollate, " AS ", alias(i)) })
	s.from(&b, pages)
	if s.isGrouped() {
		b.Add(" HAVING ")
	} else {
		b.Add(" AND ")
	}
	b.Add(fmt.Sprintf("%s <= %g) keys WHERE 1 = 1", s.sampler.randomSQL(), chance))
	t.Syntax.EndSelection(&b, sqltable.Selection{Table: t, Columns: columns})
	return b.Query(t)
}
