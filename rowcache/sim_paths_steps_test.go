//go:build shoal_invariants

package rowcache_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

const postCount = 4

func (s *pathSim) newPost(pick int) post {
	next := func(from string) string {
		c := from[pick%len(from)]
		pick /= len(from)
		return string(c)
	}
	return post(next("0123") + next("AB") + next("pq") + next("stuvwx") + next("yyn") + fmt.Sprint(s.now) + strings.Repeat(".", pick%3*pick%7*700))
}

func (s *pathSim) step(step pathStep) {
	if s.progress != nil { // more reads, of fewer places, so that they meet
		step.Path = len(s.plan.Steps) + step.Path/3
		if step.Kind >= 17 && step.Kind < 26 && step.Pick%5 > 0 {
			step.Kind = 9
		}
	}
	path := step.Path % len(s.tables)
	switch kind := step.Kind; {
	case kind >= 28 && kind < 31 && s.progress != nil:
		s.start(step, "feed", func() error { return s.applyUpTo(min(s.applied+1, len(s.commits))) })
	case kind < 9 && len(s.parked) > 0:
		i := step.Pick % len(s.parked)
		order := proceed
		if kind == 0 && step.Path == 0 && s.parked[i].mayFail {
			order = failWithError
		}
		s.release(i, order)
		s.follow(step.Pause)
	case kind < 14:
		s.start(step, "read "+pathNames[path], func() error { return s.read(nil, path, step.Pick) })
	case kind < 21:
		s.write(step, path)
	case kind < 23 && len(s.snapshots) < 3:
		s.start(step, "snapshot", func() (err error) {
			snap := &pathSnapshot{opened: interval{began: s.now}}
			snap.Snapshot, err = s.cache.Snapshot(ctx)
			snap.opened.returned, s.snapshots = s.now, append(s.snapshots, snap)
			return err
		})
	case kind < 28 && len(s.snapshots) > 0:
		snap := s.snapshots[step.Pick/16%len(s.snapshots)]
		s.start(step, fmt.Sprint("read ", pathNames[path], " as of ", snap.opened.began), func() error {
			return cmp.Or(s.read(snap, path, step.Pick), s.read(snap, (path+1)%len(s.tables), step.Pick))
		})
	case kind == 28 && len(s.tables) < len(pathNames):
		// No pauses, since it holds the lock of the tables.
		s.directly(func() { s.fail(s.openPath()) })
		s.follow(step.Pause)
	case kind == 29 && s.feed != nil:
		s.start(step, "sync", func() error { return s.Sync(ctx) })
	default:
		s.directly(func() {
			s.cache.Evict(1 + step.Pick%8)
			s.cache.Compact(step.Pick % 4096)
		})
	}
}

// read takes all of a partition, by a Get if that is one row.
func (s *pathSim) read(snap *pathSnapshot, path, pick int) (err error) {
	partitions := [][]string{strings.Split("0123", ""), {groupKey('A'), groupKey('B')}, {groupKey('A'), groupKey('B')}, strings.Split("stuvwx", "")}[path]
	at := memsource.Place{Table: pathNames[path], Partition: partitions[pick%len(partitions)]}
	table := s.tables[path]
	began := s.now
	var rows []memsource.Row
	r := (rowcache.Range{Reverse: pick&64 != 0})
	if snap != nil || len(partitions) == 2 {
		scan := table.Scan(ctx, []byte(at.Partition), r)
		if snap != nil {
			scan = snap.Scan(ctx, table, []byte(at.Partition), r)
		}
		for row, err := range scan {
			if err != nil {
				return err
			}
			rows = append(rows, memsource.Row{Key: string(row.Key), Value: string(row.Value)})
		}
		if r.Reverse {
			slices.Reverse(rows)
		}
	} else if value, found, err := table.Get(ctx, []byte(at.Partition), nil, nil); err != nil {
		return err
	} else if found {
		rows = []memsource.Row{{Value: string(value)}}
	}
	s.story = append(s.story, fmt.Sprintf("%3d-%3d got %s %.1s %.8q", began, s.now, at.Table, at.Partition, rows))
	switch {
	case snap == nil && s.feed != nil:
		return cmp.Or(s.checkRead(at, rows, began), s.checkOrder(at, rows, interval{began, s.now}))
	case snap == nil:
		return s.checkRead(at, rows, began)
	case s.unheard(interval{began, s.now}) || s.unheard(snap.opened):
		return nil
	}
	snap.reads = append(snap.reads, snapshotRead{at, rows})
	return s.checkSnapshot(snap.opened, snap.reads)
}

func (s *pathSim) write(step pathStep, path int) {
	const maxBacklog = 3
	if s.feed != nil && len(s.commits)-s.applied >= maxBacklog && s.progress == nil {
		return
	}
	w := &postWrite{began: s.now, settled: never, op: rowcache.OpPut, cascades: step.Pick%7 == 0}
	if step.Pick%13 == 0 {
		w.op = rowcache.OpInvalidate // as for a value that the log leaves out
	}
	ctx := context.WithValue(ctx, postWriteKey{}, w)
	table := s.tables[path]
	var all []rowcache.Mutation
	var batch rowcache.Batch
	for i := range 1 + step.Pick>>20%4/2 {
		p := s.newPost(step.Pick >> (3 * i))
		m, _ := p.mutation(pathNames[path], rowcache.OpPut)
		switch step.Pick >> (22 + 3*i) % 8 {
		case 0, 1:
			m.Op = rowcache.OpDelete
			batch.Delete(table, m.Partition, m.Key)
		case 2:
			m.Op, m.Key = rowcache.OpDeleteRange, nil
			batch.DeleteRange(table, m.Partition, rowcache.Range{})
		default:
			batch.Put(table, m.Partition, m.Key, m.Value)
		}
		all = append(all, m)
	}
	what := "apply"
	call := func() error { return s.cache.Apply(ctx, &batch) }
	switch first := all[0]; {
	case step.Kind < 17 && (s.feed != nil || s.plan.Outside):
		what = "outside"
		w.outside = s.feed == nil
		w.byIdentity = w.outside
		call = func() error { return s.writeOutside(ctx, w, all) }
	case step.Kind == 17 && first.Op == rowcache.OpPut:
		what = "insert"
		call = func() error {
			row, err := table.Insert(ctx, rowcache.Entry{Partition: first.Partition, Key: first.Key, Value: first.Value})
			if err == nil && string(row.Value) != string(first.Value)+"!" {
				return fmt.Errorf("the insert has returned %q", row.Value)
			}
			return err
		}
	case step.Kind == 18 && first.Op != rowcache.OpDeleteRange:
		what = "update"
		call = func() error { return s.update(ctx, w, table, first) }
	}
	s.start(step, fmt.Sprintf("%s by %s", what, pathNames[path]), func() error {
		err := call()
		if s.feed != nil {
			return err
		}
		return cmp.Or(s.noteSettled(w), err)
	})
}

// writeOutside commits, and with no feed then invalidates each row by its id.
func (s *pathSim) writeOutside(ctx context.Context, w *postWrite, all []rowcache.Mutation) error {
	err := s.db.Write(ctx, all)
	for i := 0; s.feed == nil && i < len(w.edits); i++ {
		err = errors.Join(err, s.tables[0].Invalidate(ctx, []byte{w.edits[i].id}, rowcache.Range{}))
	}
	return err
}

// update verifies that nothing comes between the read and the write, by whatever path.
func (s *pathSim) update(ctx context.Context, w *postWrite, table *rowcache.Table, m rowcache.Mutation) error {
	var seen post
	err := table.Update(ctx, m.Partition, m.Key, func(value []byte, found bool) (rowcache.Edit, error) {
		seen = post(value)
		if !found {
			return rowcache.Edit{Op: m.Op, Value: m.Value}, nil
		}
		return rowcache.Edit{Op: rowcache.OpPut, Value: append(value, '+')}, nil
	})
	// A put at a free key of another path may move a row there.
	if len(w.edits) > 0 && w.edits[0].before != seen && (seen != "" || table == s.tables[0]) {
		return fmt.Errorf("the update saw %.12q, and replaced %.12q", seen, w.edits[0].before)
	}
	return err
}
