//go:build shoal_invariants

package rowcache_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/shoal/shoal/internal/savefile"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

func (s *sim) update(step simStep) {
	e := step.Edits[0]
	table, place := s.locate(e)
	if table.feed != nil || s.isCacheAside(table) {
		return
	}
	// The leases of two updates must not end together, or the order of their timers is left to chance.
	s.sleep(time.Microsecond, simStep{})
	e.Op %= 6 // no range
	w := &simWrite{}
	m := s.add(w, e)
	var saw state
	s.startJudged(step, w, func(ctx context.Context) error {
		return table.Update(ctx, m.Partition, m.Key, func(value []byte, found bool) (rowcache.Edit, error) {
			saw = state{string(value), found}
			s.pause(false)
			return rowcache.Edit{Op: m.Op, Value: m.Value, TTL: s.ttl(e)}, nil
		})
	}, func(op *simOp) error {
		if op.err != nil || s.unannounced(place, op.interval, never) || !saw.present && s.lossy(table) {
			return s.excuse(op)
		}
		a := answer{place: place, beganAt: op.beganAt}
		before := s.commits[:slices.Index(s.commits, w)]
		for _, last := range slices.Backward(before) {
			if _, touches := last.effect(place, string(m.Key)); !touches {
				continue
			}
			if !last.explains(a, string(m.Key), saw) {
				return fmt.Errorf("it saw %.12v, which is not what it overwrote", saw)
			}
			return nil
		}
		if saw.present {
			return errors.New("it saw a row that nobody wrote")
		}
		return nil
	})
}

// judgeHeld checks what a call has said that a table holds.
func (s *sim) judgeHeld(op *simOp, table *simTable, held map[string][]row) error {
	for _, partition := range simPartitions {
		a, err := newAnswer(memsource.Place{Table: table.name, Partition: partition}, span{}, held[partition], op.err == nil)
		if err != nil {
			return err
		}
		a.interval = op.interval
		a.beganAt = op.beganAt
		a.lossy = table.kind != plainTable || s.lossy(table)
		if err := s.checkNewest(a); err != nil {
			return err
		}
	}
	return s.excuse(op)
}

func (s *sim) readAll(step simStep) {
	table := s.tables[step.Pick%len(s.tables)]
	held := map[string][]row{}
	s.start(step, func() string { return fmt.Sprintf("All of %s = %.6q", table.name, held) }, func(ctx context.Context) error {
		for e, err := range table.All(ctx) {
			if err != nil {
				return err
			}
			held[string(e.Partition)] = append(held[string(e.Partition)], row{Key: string(e.Key), Value: string(e.Value)})
		}
		return nil
	}, func(op *simOp) error { return s.judgeHeld(op, table, held) })
}

// saveOrLoad loads only where that changes no answer, which is with no plain table.
func (s *sim) saveOrLoad(step simStep) {
	if file := s.saved; file != nil && step.Pick%3 > 0 && !slices.Contains(s.plan.Tables, plainTable) {
		s.start(step, named("Load"), func(ctx context.Context) error {
			_, err := s.cache.Load(ctx, bytes.NewReader(file), rowcache.LoadOptions{ReadsPerSecond: 2e9})
			return err
		}, s.excuse)
		return
	}
	var file bytes.Buffer
	s.start(step, named("Save"), func(ctx context.Context) error { return s.cache.Save(ctx, &file) }, func(op *simOp) error {
		if op.err != nil {
			return s.excuse(op)
		}
		s.saved = file.Bytes()
		tables, err := savedRows(s.saved)
		for _, table := range s.tables {
			if table.kind == plainTable && !table.dropped {
				err = errors.Join(err, s.judgeHeld(op, table, tables[table.name]))
			} else if len(tables[table.name]) > 0 && table.kind != plainTable {
				err = errors.New("it saved rows of a table with a source")
			}
		}
		return err
	})
}

// savedRows returns the rows that a load would take, by table and partition.
func savedRows(file []byte) (map[string]map[string][]row, error) {
	r, err := savefile.NewReader(bytes.NewReader(file), len(file))
	var names []string
	tables := map[string]map[string][]row{}
	for ended := false; err == nil && !ended; {
		var rec savefile.Record
		switch rec, ended, err = r.Next(); rec.Kind {
		case savefile.Table:
			names = append(names, rec.Name)
			tables[rec.Name] = map[string][]row{}
		case savefile.Row:
			held, partition := tables[names[rec.Table]], string(rec.Partition)
			at, twice := slices.BinarySearchFunc(held[partition], string(rec.Key), func(r row, key string) int { return strings.Compare(r.Key, key) })
			if !twice {
				held[partition] = slices.Insert(held[partition], at, row{Key: string(rec.Key), Value: string(rec.Value)})
			}
		}
	}
	return tables, err
}

func (s *sim) drop(step simStep) {
	table := s.tables[step.Pick%len(s.tables)]
	if step.Pick%7 == 0 {
		table.dropped, s.dropping = true, true
		s.start(step, named("Drop "+table.name), table.Drop, s.excuseFlush)
	}
}
