package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5/pgtype"
	"github.com/jackc/pgx/v5/pgxpool"
)

// A contestant serves the service's requests from a database of its own.
type contestant interface {
	// read scans the result into out.
	read(ctx context.Context, statement, tenant int, out *result) error
	write(ctx context.Context, tenant int, w write) error
}

// A result has the values of all the rows, by type.
type result struct {
	numbers []int64
	texts   []string
	flags   []bool
	times   []time.Time
}

func (r *result) reset() { *r = result{r.numbers[:0], r.texts[:0], r.flags[:0], r.times[:0]} }

// A pooled contestant sends everything to a pool, which may have a query cache.
type pooled struct{ *pgxpool.Pool }

func (p pooled) read(ctx context.Context, statement, tenant int, out *result) error {
	s := &statements[statement]
	return p.query(ctx, s.sql, s.args(tenant), out)
}

func (p pooled) write(ctx context.Context, _ int, w write) error {
	tag, err := p.Exec(ctx, w.sql, w.args...)
	if err == nil && tag.RowsAffected() != 1 {
		return errors.New("no row was changed by " + w.sql)
	}
	return err
}

func (p pooled) query(ctx context.Context, sql string, args []any, out *result) error {
	out.reset()
	rows, err := p.Query(ctx, sql, args...)
	if err != nil {
		return err
	}
	defer rows.Close()
	var room [10]any
	for rows.Next() {
		targets := room[:0]
		for _, field := range rows.FieldDescriptions() {
			switch field.DataTypeOID {
			case pgtype.Int8OID:
				targets = append(targets, extend(&out.numbers))
			case pgtype.BoolOID:
				targets = append(targets, extend(&out.flags))
			case pgtype.TimestamptzOID:
				targets = append(targets, extend(&out.times))
			default:
				targets = append(targets, extend(&out.texts))
			}
		}
		if err := rows.Scan(targets...); err != nil {
			return fmt.Errorf("%s: %w", sql, err)
		}
	}
	return rows.Err()
}

func newResult() *result {
	const room = 1024 // more than any result has, so that extend moves nothing
	return &result{make([]int64, 0, room), make([]string, 0, room), make([]bool, 0, room), make([]time.Time, 0, room)}
}

func extend[T any](values *[]T) *T {
	*values = (*values)[:len(*values)+1]
	return &(*values)[len(*values)-1]
}
