package persist

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/shoal/shoal/internal/clock"
	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/savefile"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/mutation"
	"github.com/shoal/shoal/rowcache/internal/observe"
	"github.com/shoal/shoal/rowcache/internal/read"
	"github.com/shoal/shoal/rowcache/internal/table"
)

// A Restorer warms a cache from one file.
type Restorer struct {
	Life *call.Life
	Open map[string]*read.Table
	Pace read.Pace
	// MaxRow is the size of the largest row that the cache can hold.
	MaxRow int

	// These count what it has done.
	Rows, Ranges, Skipped int64

	began time.Time
	age   time.Duration // of the file at that time
}

// A savedTable is where the records of one table go.
type savedTable struct {
	*read.Table                                         // nil if they are skipped
	convert     func(dst, value []byte) ([]byte, error) // nil if its values have the target's bytes
}

// Restore reads a file to its end, or to the first error.
func (r *Restorer) Restore(ctx context.Context, from io.Reader) error {
	file, err := savefile.NewReader(from, r.MaxRow)
	if err != nil {
		return fmt.Errorf("rowcache: load: %w", err)
	}
	r.began = time.Now()
	r.age = min(r.began.Sub(file.SavedAt), mvcc.Forever)
	var tables []savedTable // by their numbers in the file
	for {
		record, ended, err := file.Next()
		if err != nil {
			return fmt.Errorf("rowcache: load: %w", err)
		}
		if err := r.Life.Ready(ctx); ended || err != nil {
			return err
		}
		if record.Kind == savefile.Table {
			tables = append(tables, r.target(record, file.HasSchemas()))
			continue
		}
		count, restored, err := r.restore(ctx, tables[record.Table], record)
		switch {
		case err != nil && !errors.Is(err, table.ErrDropped):
			return err
		case err != nil || !restored:
			count = &r.Skipped
		}
		*count++
	}
}

// target finds the table for a Table record. A file with no schemas is trusted, and has only tuples.
func (r *Restorer) target(record savefile.Record, hasSchema bool) savedTable {
	t := r.Open[record.Name]
	if t == nil {
		return savedTable{}
	}
	saved := table.Schema{Keys: record.KeySchema, Values: record.ValueSchema}
	if hasSchema && t.Accepts(saved) {
		return savedTable{Table: t}
	}
	asTuples := table.Schema{Keys: t.Schema().Keys, Values: t.Layout.TupleSchema}
	if !hasSchema || saved == asTuples && t.Layout.ValueFromTuple != nil {
		return savedTable{t, t.Layout.ValueFromTuple}
	}
	return savedTable{}
}

func (r *Restorer) restore(ctx context.Context, t savedTable, record savefile.Record) (count *int64, restored bool, err error) {
	ok := t.Table != nil
	if ok {
		record.Partition, ok = t.Layout.ImportKey(record.Partition)
	}
	switch {
	case !ok:
	case t.Mirrored:
		span, rows := keyspan.Span{Start: record.Key, End: record.Value}, record.Rows
		if record.Kind == savefile.Row { // the table has gained a source, which knows better
			span = keyspan.Point(record.Key)
			rows = 1
		}
		// The range may have grown by any number of rows, most likely at an open end.
		reverse := len(span.End) == 0 && len(span.Start) > 0
		restored, err = t.Reread(ctx, record.Partition, span, reverse, 2*rows+16, &r.Pace)
		return &r.Ranges, restored, err
	case record.Kind == savefile.Row && !record.Omitted:
		if t.convert != nil {
			if record.Value, err = t.convert(nil, record.Value); err != nil {
				return &r.Rows, false, nil //nolint:nilerr // no read could have decoded the row
			}
		}
		age := r.age // if the wall clock has gone back, it stays negative: nobody knows it
		if age >= 0 {
			age += clock.Since(r.began)
		}
		deadlines, alive := t.Restored(t.Timeline.Clock(), age, record.Life, record.Partition, record.Key, record.Value)
		if alive {
			restored, err = t.insert(record, deadlines)
		}
	}
	return &r.Rows, restored, err
}

// insert stores a row of a table with no source, if that has room and has not written the key.
func (t savedTable) insert(row savefile.Record, deadlines mvcc.WriteOptions) (stored bool, err error) {
	put := []mutation.Mutation{{Table: t.Info, Op: mutation.Put, Partition: row.Partition, Key: row.Key, Operand: row.Value}}
	n := observe.NewNotice()
	defer n.End()
	t.Notify(n, put)
	if err := t.Usable(t.Life); err != nil {
		return false, err
	}
	return t.Ops.For(row.Partition).Restore(&put[0], deadlines), nil
}
