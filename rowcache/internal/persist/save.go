// Package persist saves what a cache holds, and warms another from that. Package savefile
// has the format.
package persist

import (
	"context"
	"fmt"
	"io"
	"math"
	"slices"
	"time"

	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/savefile"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/table"
	"github.com/shoal/shoal/shard"
)

// A Saver saves one cache. Its lock is held for a whole save, and comes before the role of owner.
type Saver struct {
	life     *call.Life
	timeline *mvcc.Timeline
	shards   []*shard.Shard
	lock     chan struct{}
}

// NewSaver returns the saver of some shards.
func NewSaver(life *call.Life, t *mvcc.Timeline, shards []*shard.Shard) *Saver {
	return &Saver{life, t, shards, make(chan struct{}, 1)}
}

// A save is one under way.
type save struct {
	*Saver
	file       *savefile.Writer
	began      mvcc.Deadline
	tables     []*table.Info
	numbers    map[mvcc.Table]int // in tables
	partition  [256]byte
	start, end []byte
	clearing   bool
}

// Save writes the tables, hottest first. It asks for them once its turn has come.
func (s *Saver) Save(ctx context.Context, w io.Writer, tables func() []*table.Info) error {
	select {
	case s.lock <- struct{}{}:
		defer func() { <-s.lock }()
	case <-ctx.Done():
		return ctx.Err()
	}
	v := &save{Saver: s, file: savefile.NewWriter(w, time.Now()), began: s.timeline.Clock(), numbers: map[mvcc.Table]int{}}
	v.tables = tables() // while they are reachable, no other table gets their numbers
	for i, t := range v.tables {
		v.numbers[t.ID] = i
		schema := t.Schema()
		v.file.Add(savefile.Record{Kind: savefile.Table, Name: t.StableName, KeySchema: schema.Keys, ValueSchema: schema.Values})
	}
	defer func() { _ = v.stage(context.Background(), mvcc.LastStage) }() // it fails only once all is gone
	for stage := range mvcc.LastStage {
		if err := v.stage(ctx, stage); err != nil {
			return err
		}
	}
	return saveError(v.file.Close())
}

func saveError(err error) error {
	if err != nil {
		return fmt.Errorf("rowcache: save: %w", err)
	}
	return nil
}

// stage takes the shards in turns, so that the file's order is that of the whole cache.
func (s *save) stage(ctx context.Context, stage mvcc.Stage) error {
	s.clearing = stage == mvcc.LastStage
	all := slices.Repeat([]mvcc.Saving{{Stage: stage}}, len(s.shards))
	var at *mvcc.Saving
	step := shard.Func(func(o *shard.Owner) { o.Store().Save(at, s) })
	for more := true; more; {
		more = false
		for i := range all {
			if at = &all[i]; at.Done() {
				continue
			}
			if s.Full() {
				if err := s.file.Flush(); err != nil {
					return saveError(err)
				}
			}
			s.shards[i].Do(step)
			if err := s.life.Ready(ctx); err != nil {
				return err
			}
			more = true
		}
	}
	return nil
}

func (s *save) Full() bool { return s.file.Full() && !s.clearing }

// find returns a partition's table, and its key as the file has it, until the next call.
func (s *save) find(p mvcc.Partition) (number int, partition []byte, ok bool) {
	if number, ok = s.numbers[p.Table]; ok {
		partition, ok = s.tables[number].Layout.ExportKey(s.partition[:], p.Key)
	}
	return number, partition, ok
}

func (s *save) Row(p mvcc.Partition, key, value []byte, expires mvcc.Deadline) {
	number, partition, ok := s.find(p)
	if !ok || expires.Passed(s.began) {
		return
	}
	if convert := s.tables[number].Layout.ValueToSave; convert != nil {
		var err error
		if value, err = convert(s.end[:0], value); err != nil {
			return // no read could have decoded the row
		}
		s.end = value
	}
	r := savefile.Record{Kind: savefile.Row, Table: number, Partition: partition, Key: key, Value: value}
	if expires != 0 {
		r.Life = time.Duration(min(expires-s.began, math.MaxInt64))
	}
	s.file.Add(r)
}

func (s *save) Range(p mvcc.Partition, lo, hi keyspan.Cut, rows int) {
	if number, partition, ok := s.find(p); ok {
		s.start, s.end = lo.Append(s.start[:0]), hi.Append(s.end[:0])
		s.file.Add(savefile.Record{Kind: savefile.Range, Table: number, Partition: partition, Key: s.start, Value: s.end, Rows: rows})
	}
}
