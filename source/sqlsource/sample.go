package sqlsource

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/shoal/shoal/internal/sqlschema"
)

// Sample scans twice: once to count the keys, and once to keep each with the same chance. That
// is far quicker than sending them all, or sorting them by a random number.
func (in inspector) Sample(ctx context.Context, name string, s sqlschema.Sampling, yield func(partition, key []byte)) error {
	t, err := in.source.table(ctx, in.source.onPool, name)
	if err != nil {
		return err
	}
	if !s.Rows && len(t.partition) == 0 {
		yield(nil, nil)
		return nil
	}
	// Not in a session, which could run it again after it has yielded.
	if err := (keySample{t, s, directStatements(in.source.db)}).run(ctx, yield); err != nil {
		return tableError(name, fmt.Errorf("sampling: %w", err))
	}
	return nil
}

type keySample struct {
	table *table
	sqlschema.Sampling
	st *statements
}

func (s keySample) run(ctx context.Context, yield func(partition, key []byte)) error {
	t := s.table
	columns, rowKey := t.partition, t.key[:0]
	if s.Rows {
		columns, rowKey = t.address, t.key
	}
	pages, err := s.pagesSQL(ctx)
	if err != nil {
		return err
	}
	var count builder
	count.add("SELECT count(*) FROM (SELECT 1")
	s.from(&count, pages)
	count.add(") keys")
	var total float64
	rows, err := s.st.query(ctx, count.query(t))
	if err := eachRow(rows, err, func() error { return rows.Scan(&total) }); err != nil {
		return err
	}

	// With this margin, chance hardly ever yields too few.
	wanted := float64(s.Count) + 6*math.Sqrt(float64(s.Count)) + 20
	rows, err = s.st.query(ctx, s.drawSQL(columns, pages, min(wanted/total, 1)))
	values, targets := make([]any, len(columns)), make([]any, len(columns))
	for i := range values {
		targets[i] = &values[i]
	}
	return eachRow(rows, err, func() error {
		if err := rows.Scan(targets...); err != nil {
			return err
		}
		partition, err := appendTuple(nil, t.partition, values[:len(t.partition)], true)
		if err != nil {
			return err
		}
		key, err := appendTuple(nil, rowKey, values[len(t.partition):], true)
		if err == nil {
			yield(slices.Clip(partition), slices.Clip(key))
		}
		return err
	})
}

// pagesSQL returns the clause by which PostgreSQL reads only part of a large table, and the same
// part both times.
func (s keySample) pagesSQL(ctx context.Context) (string, error) {
	r := s.table.relation
	if r == nil {
		return "", nil
	}
	size, err := s.st.integer(ctx, fmt.Sprintf(
		"SELECT coalesce(sum(pg_relation_size(relid)), pg_relation_size(%[1]d::oid))::int8 FROM pg_partition_tree(%[1]d::oid)", r.OID))
	if err != nil || size <= s.ScanBytes {
		return "", err
	}
	return fmt.Sprintf(" TABLESAMPLE SYSTEM (%g) REPEATABLE (0)", 100*float64(s.ScanBytes)/float64(size)), nil
}

// isGrouped reports whether several rows can have one of the keys that are drawn.
func (s keySample) isGrouped() bool { return !s.Rows && len(s.table.key) > 0 }

// from gives one row for each key.
func (s keySample) from(b *builder, pages string) {
	t := s.table
	b.add(" FROM ", t.keywords.table, pages, " WHERE 1 = 1")
	if b.filter(t); s.isGrouped() {
		b.list(" GROUP BY ", t.partition, func(i int, _ column) {
			c := t.partition[t.walkOrder[i]]
			b.add(c.sort, c.sortCollate)
		})
	}
}

func (s keySample) drawSQL(columns []column, pages string, chance float64) query {
	t := s.table
	alias := func(i int) string { return fmt.Sprint("c", i) }
	var b builder
	b.list("SELECT ", columns, func(i int, c column) {
		c.read = alias(i)
		b.add(t.syntax.resultSQL(c))
	})
	b.list(" FROM (SELECT ", columns, func(i int, c column) { b.add(c.sort, c.sortCollate, " AS ", alias(i)) })
	if s.from(&b, pages); s.isGrouped() {
		b.add(" HAVING ")
	} else {
		b.add(" AND ")
	}
	if t.relation == nil {
		b.add(fmt.Sprintf("random() / 1.8446744073709552e19 + 0.5 <= %g) keys", chance)) // SQLite's is any int64
	} else {
		b.add(fmt.Sprintf("random() <= %g) keys", chance))
		b.fixSettings(" WHERE ", columns)
	}
	return b.query(t)
}
