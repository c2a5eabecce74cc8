//go:build shoal_invariants

package rowcache_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing/synctest"
	"time"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

// maxRunning bounds the calls under way, and so the points a snapshot may stand at.
const maxRunning = 5

func named(name string) func() string { return func() string { return name } }

func (s *sim) step(step simStep) {
	s.now++
	if len(s.running) >= maxRunning && len(s.parked) > 0 && step.Kind <= stepCloseSnapshot {
		step.Kind = stepResume
	} else if len(s.running) >= maxRunning && s.hung() > 0 && step.Kind <= stepCloseSnapshot {
		step.Kind = stepTick
	}
	switch step.Kind {
	case stepRead:
		s.read(step, nil)
	case stepSnapshotRead:
		if len(s.snapshots) > 0 {
			s.read(step, s.snapshots[step.Pick/8%len(s.snapshots)])
		}
	case stepWrite:
		s.write(step)
	case stepUpdate:
		s.update(step)
	case stepLoad:
		s.load(step)
	case stepAll:
		s.readAll(step)
	case stepSave:
		s.saveOrLoad(step)
	case stepDrop:
		s.drop(step)
	case stepFeed:
		s.driveFeed(step)
	case stepOutsideWrite:
		s.writeOutside(step)
	case stepInvalidateAll:
		s.invalidateAll(step)
	case stepOpen:
		s.openSnapshot(step)
	case stepCloseSnapshot:
		s.closeSnapshot(step)
	case stepFlush:
		s.start(step, named("Flush"), s.cache.Flush, func(op *simOp) error {
			if op.err == nil {
				s.flushedAt = max(s.flushedAt, op.began)
			}
			return s.excuseFlush(op)
		})
	case stepResize:
		s.resize(step)
	case stepCloseCache:
		if step.Pick%4 == 0 && !s.closing {
			s.closeCache(step)
		}
	default:
		s.steer(step)
	}
}

func (s *sim) closeCache(step simStep) {
	s.closing = true
	s.start(step, named("Close"), func(context.Context) error { return s.cache.Close() }, func(op *simOp) error {
		if !unflushed(op.err) {
			return s.excuse(op)
		}
		// The cache stays open, so no write was cut short.
		for w, returned := range s.besideClose {
			w.returned = returned
		}
		s.closing, s.closeFailed = false, true
		if time.Since(op.beganAt) >= s.plan.SourceTimeout/4 && s.stalled >= s.plan.SourceTimeout/4 {
			return nil
		}
		return s.excuse(op)
	})
}

func unflushed(err error) bool { return err != nil && strings.Contains(err.Error(), "not flushed") }

// excuseFlush allows for an attempt that timed out, or that Close cancelled to make a new one.
func (s *sim) excuseFlush(op *simOp) error {
	timedOut := errors.Is(op.err, context.DeadlineExceeded) && s.stalled >= s.plan.SourceTimeout
	restarted := errors.Is(op.err, context.Canceled) && (s.closing || s.closeFailed) && s.stalled >= s.plan.SourceTimeout/8
	if unflushed(op.err) && (timedOut || restarted) {
		return nil
	}
	return s.excuse(op)
}

func (s *sim) steer(step simStep) {
	switch step.Kind {
	case stepResume, stepFault:
		if len(s.parked) == 0 {
			return
		}
		i := step.Pick % len(s.parked)
		o := proceed
		if step.Kind == stepFault && s.parked[i].mayFail {
			o = failWithError + order(step.Pick/8%2)
			s.faulted = true
		}
		s.release(i, o)
		s.follow(step.Pause)
	case stepCancel:
		if len(s.running) == 0 {
			return
		}
		if op := s.running[step.Pick%len(s.running)]; op.cancel != nil {
			op.cancelled = true
			op.cancel()
			s.follow(step.Pause)
		}
	case stepHang:
		s.hang(step)
	case stepSleep:
		s.sleep(5*time.Second, step)
	case stepTick:
		s.sleep(time.Duration(1+step.Pick%2)*time.Second, step)
	case stepEvict:
		s.directly(func() { s.cache.Evict([]int{1, 1, 2, 3, 5, 100}[step.Pick%6]) })
	case stepCompact:
		s.directly(func() { s.cache.Compact(step.Pick * 200) })
	case stepFailAllocation:
		s.failIn = 1 + step.Pick%12
	}
}

func (s *sim) sleep(d time.Duration, step simStep) {
	hung := s.hung()
	time.Sleep(d) // in the bubble, this takes no time
	synctest.Wait()
	if len(s.parked)+len(s.arrived)+hung > 0 {
		s.stalled += d
	}
	for _, w := range s.commits {
		if w.silent && w.returned == never && time.Since(w.committedAt) >= simTTL+s.plan.Aging.grace() {
			w.returned = s.now
		}
	}
	s.follow(step.Pause)
}

// ttl returns that of a write, or zero for the table's.
func (s *sim) ttl(e simEdit) time.Duration {
	if s.plan.Expiry >= byWrite && (e.Op == 3 || e.Op == 4) {
		return simWriteTTL
	}
	return 0
}

// add gives a write one more mutation, and returns that.
func (s *sim) add(w *simWrite, e simEdit) rowcache.Mutation {
	m := s.mutation(e)
	w.mutations = append(w.mutations, m)
	if table := s.table(m.Table); table.kind == plainTable {
		w.lives = append(w.lives, s.plan.Aging.lifeOf(m.Value, s.ttl(e), table.ttl))
	}
	return m
}

func (s *sim) locate(e simEdit) (*simTable, memsource.Place) {
	table := s.tables[e.Table%len(s.tables)]
	return table, memsource.Place{Table: table.name, Partition: simPartitions[e.Partition%s.plan.Partitions]}
}

func (e simEdit) span() span {
	r := span{Start: []byte(simKeys[e.Key]), End: []byte(simKeys[e.End])}
	if e.Key > e.End && e.End > 0 && e.Size > 0 {
		r.Start, r.End = r.End, r.Start
	}
	return r
}

func (s *sim) mutation(e simEdit) rowcache.Mutation {
	table, place := s.locate(e)
	m := rowcache.Mutation{Op: rowcache.OpPut, Table: table.name, Partition: []byte(place.Partition), Key: []byte(simKeys[e.Key])}
	switch {
	case e.Op == 5:
		m.Op = rowcache.OpDelete
	case e.Op > 5:
		m.Op = rowcache.OpDeleteRange
		m.Key = e.span().Start
		m.End = e.span().End
	default:
		size := simValueSizes[e.Size]
		if table.kind == plainTable {
			size = min(size, simMaxValue) // it would refuse more
		}
		s.values++
		m.Value = fmt.Appendf(nil, "v%d%s", s.values, strings.Repeat(" ", size))
	}
	return m
}

func (s *sim) startWrite(step simStep, w *simWrite, call func(context.Context) error) {
	s.startJudged(step, w, call, s.excuse)
}

func (s *sim) startJudged(step simStep, w *simWrite, call func(context.Context) error, verdict func(*simOp) error) {
	w.interval = interval{s.now, never}
	w.committed = never
	w.beganAt = time.Now()
	w.underWay = true
	s.writes = append(s.writes, w)
	what := func() string {
		return fmt.Sprintf("write (outside %t, all of %q) %.6q", w.outside, w.wholeTable, w.mutations)
	}
	s.start(step, what, func(ctx context.Context) error {
		if len(w.mutations) > 0 {
			id := goroutineID()
			s.setWriter(id, w)
			defer s.setWriter(id, nil)
		}
		err := call(ctx)
		w.underWay = false
		switch {
		case w.silent || w.byFeed:
		case s.closing: // a write that Close cut short may be in the cache in part
			s.besideClose[w] = s.now
		default:
			w.returned = s.now
		}
		return err
	}, verdict)
	w.op = s.log[len(s.log)-1]
}

func (s *sim) setWriter(goroutine int, w *simWrite) {
	s.writersMu.Lock()
	defer s.writersMu.Unlock()
	delete(s.writers, goroutine)
	if w != nil {
		s.writers[goroutine] = w
	}
}

func (s *sim) write(step simStep) {
	first, _ := s.locate(step.Edits[0])
	if s.cacheAsideBusy(first) {
		return
	}
	w := &simWrite{outside: s.isCacheAside(first)}
	var b rowcache.Batch
	for _, e := range step.Edits {
		table, _ := s.locate(e)
		if table.kind != first.kind {
			continue
		}
		m := s.add(w, e)
		if s.ttl(e) > 0 {
			b.PutFor(table.Table, m.Partition, m.Key, m.Value, s.ttl(e))
		} else {
			addTo(&b, table.Table, m)
		}
	}
	s.startWrite(step, w, func(ctx context.Context) error {
		if w.outside {
			first.source.Commit(w.mutations...)
		}
		if m, ttl := w.mutations[0], s.ttl(step.Edits[0]); len(w.mutations) == 1 && ttl > 0 {
			return first.PutFor(ctx, m.Partition, m.Key, m.Value, ttl)
		}
		if len(w.mutations) == 1 {
			return write(ctx, first.Table, w.mutations[0])
		}
		err := s.cache.Apply(ctx, &b)
		if w.outside && err != nil { // a dropped table fails the batch, and the others have yet to hear of it
			w.invalidation = true
			for _, m := range w.mutations {
				err = errors.Join(err, s.table(m.Table).Invalidate(ctx, m.Partition, touched(m)))
			}
		}
		return err
	})
}

func (s *sim) writeOutside(step simStep) {
	table, _ := s.locate(step.Edits[0])
	if table.source == nil || table.kind.behind() || s.cacheAsideBusy(table) {
		return
	}
	if table.feed != nil {
		s.writeBesideFeed(step, table)
		return
	}
	m := s.mutation(step.Edits[0])
	w := &simWrite{mutations: []rowcache.Mutation{m}, outside: true, invalidation: true, silent: table.ttl > 0 && step.Pick%5 > 0}
	if step.Pick%3 == 0 && !w.silent {
		w.wholeTable = table.name
	}
	s.startWrite(step, w, func(ctx context.Context) error {
		table.source.Commit(m)
		if w.silent {
			return nil
		}
		if w.wholeTable != "" {
			return table.InvalidateAll(ctx)
		}
		return table.Invalidate(ctx, m.Partition, touched(m))
	})
}

func (s *sim) invalidateAll(step simStep) {
	table := s.tables[step.Pick%len(s.tables)]
	table.invalidated = true
	s.startWrite(step, &simWrite{invalidation: true, wholeTable: table.name}, table.InvalidateAll)
}

func (s *sim) resize(step simStep) {
	if s.resizing {
		return
	}
	s.resizing = true
	s.start(step, named("SetMemory"), func(context.Context) error {
		defer func() { s.resizing = false }()
		return s.cache.SetAnyMemory(int64(s.plan.Shards) * (simShare + int64(step.Pick%3)*20_000))
	}, s.excuse)
}
