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
	"github.com/shoal/shoal/rowcache/internal/table"
)

// A Target is an open table. Its methods report false for what they skip.
type Target interface {
	Info() *table.Info
	// Insert stores a row of a table with no source, if that has room and has not written the key.
	Insert(partition, key, value []byte, deadlines mvcc.WriteOptions) (bool, error)
	// Reread loads a range, for as long as there is room. It reads each page through pace.
	Reread(ctx context.Context, partition []byte, span keyspan.Span, reverse bool, limit int, pace Pace) (bool, error)
}

// A Pace runs a read once that is due. The read reports whether it went to the source.
type Pace func(read func() (missed bool, err error)) error

// A Restorer warms a cache from one file.
type Restorer struct {
	Life     *call.Life
	Timeline *mvcc.Timeline
	Open     map[string]Target
	// MaxRow is the size of the largest row that the cache can hold.
	MaxRow int
	// Interval is the least time between two reads of a source.
	Interval time.Duration
	// These count what it has done.
	Rows, Ranges, Skipped int64

	tables   []savedTable // by their numbers in the file
	began    time.Time
	age      time.Duration // of the file at that time
	nextRead time.Time
}

// A savedTable is where the records of one table go.
type savedTable struct {
	Target                                          // nil if they are skipped
	convert func(dst, value []byte) ([]byte, error) // nil if its values have the target's bytes
}

// Restore reads a file to its end, or to the first error.
func (r *Restorer) Restore(ctx context.Context, from io.Reader) error {
	file, err := savefile.NewReader(from, r.MaxRow)
	if err != nil {
		return fmt.Errorf("rowcache: load: %w", err)
	}
	r.began = time.Now()
	r.age = min(r.began.Sub(file.SavedAt), mvcc.Forever)
	for {
		record, ended, err := file.Next()
		if err != nil {
			return fmt.Errorf("rowcache: load: %w", err)
		}
		if err := r.Life.Ready(ctx); ended || err != nil {
			return err
		}
		if record.Kind == savefile.Table {
			r.tables = append(r.tables, r.target(record, file.HasSchemas()))
			continue
		}
		count, restored, err := r.restore(ctx, r.tables[record.Table], record)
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
	info := t.Info()
	saved := table.Schema{Keys: record.KeySchema, Values: record.ValueSchema}
	if hasSchema && info.Accepts(saved) {
		return savedTable{Target: t}
	}
	asTuples := table.Schema{Keys: info.Schema().Keys, Values: info.Layout.TupleSchema}
	if !hasSchema || saved == asTuples && info.Layout.ValueFromTuple != nil {
		return savedTable{t, info.Layout.ValueFromTuple}
	}
	return savedTable{}
}

func (r *Restorer) restore(ctx context.Context, t savedTable, record savefile.Record) (count *int64, restored bool, err error) {
	ok := t.Target != nil
	if ok {
		record.Partition, ok = t.Info().Layout.ImportKey(record.Partition)
	}
	switch {
	case !ok:
	case t.Info().Mirrored:
		span, rows := keyspan.Span{Start: record.Key, End: record.Value}, record.Rows
		if record.Kind == savefile.Row { // the table has gained a source, which knows better
			span = keyspan.Point(record.Key)
			rows = 1
		}
		// The range may have grown by any number of rows, most likely at an open end.
		reverse := len(span.End) == 0 && len(span.Start) > 0
		restored, err = t.Reread(ctx, record.Partition, span, reverse, 2*rows+16, func(read func() (bool, error)) error { return r.pace(ctx, read) })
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
		deadlines, alive := t.Info().Restored(r.Timeline.Clock(), age, record.Life, record.Partition, record.Key, record.Value)
		if alive {
			restored, err = t.Insert(record.Partition, record.Key, record.Value, deadlines)
		}
	}
	return &r.Rows, restored, err
}

func (r *Restorer) pace(ctx context.Context, read func() (missed bool, err error)) error {
	if err := r.Life.Sleep(ctx, time.Until(r.nextRead)); err != nil {
		return err
	}
	began := time.Now()
	missed, err := read()
	if missed {
		r.nextRead = began.Add(r.Interval)
	}
	return err
}
