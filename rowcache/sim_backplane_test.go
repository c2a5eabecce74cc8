//go:build shoal_invariants

package rowcache_test

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/rowcache"
)

// TestSimulationOfBackplane is TestSimulationOfMemo in a fleet. Another instance writes and
// invalidates too, and its messages arrive late, in any order, or as a gap. It suspends nothing.
func TestSimulationOfBackplane(t *testing.T) {
	simulateMemo(t, func(s *memoSim) {
		s.plan.Feed, s.plan.Paths = false, 0
		b := &backplaneSim{memoSim: s, writing: map[int]*remoteWrite{}}
		s.directly(b.open)
		s.runSteps(b.step, b.drain)
		s.fail(b.other.Close())
	})
}

type backplaneSim struct {
	*memoSim
	other       *rowcache.Cache
	otherTables []*rowcache.Table
	member      extension.Member
	writing     map[int]*remoteWrite // by goroutine
	queue       []simMessage
	delivering  bool
}

// A remoteWrite has settled once it has returned, and all its messages have arrived.
type remoteWrite struct {
	*postWrite
	unfinished int
}

type simMessage struct {
	extension.Invalidation
	of *remoteWrite
}

// A simPlane is one instance's end of the backplane.
type simPlane struct {
	extension.BackplaneHook
	join func(extension.Member)
	send func(extension.Invalidation)
}

func newSimPlane(join func(extension.Member), send func(extension.Invalidation)) *simPlane {
	p := &simPlane{join: join, send: send}
	p.BackplaneHook = func() extension.Backplane { return p }
	return p
}

func (*simPlane) Name() string                    { return "plane" }
func (*simPlane) Flush(context.Context) error     { return nil }
func (*simPlane) Lag() time.Duration              { return 0 }
func (p *simPlane) Send(v extension.Invalidation) { p.send(v) }

func (p *simPlane) Join(m extension.Member) (leave func(), err error) {
	m.TrustUntil(time.Now().Add(time.Hour))
	p.join(m)
	return func() {}, nil
}

func (s *backplaneSim) open() {
	s.pathSim.open()
	var err error
	s.other, err = rowcache.New(rowcache.Options{Memory: 1 << 20, Shards: 1})
	s.fail(err)
	// Only the first instance is judged, so the other hears nothing.
	own := newSimPlane(func(m extension.Member) { s.member = m }, func(extension.Invalidation) {})
	others := newSimPlane(func(extension.Member) {}, s.enqueue)
	for _, name := range pathNames {
		table, err := s.cache.OpenTable(name, rowcache.TableOptions{Source: s.db, Backplane: own})
		s.fail(err)
		otherTable, err := s.other.OpenTable(name, rowcache.TableOptions{Source: s.db, Backplane: others})
		s.fail(err)
		s.tables, s.otherTables = append(s.tables, table), append(s.otherTables, otherTable)
	}
	s.openMemo()
}

func (s *backplaneSim) enqueue(v extension.Invalidation) {
	v.Tables = slices.Clone(v.Tables)
	for i := range v.Tables {
		keys := slices.Clone(v.Tables[i].Keys)
		for j, k := range keys {
			keys[j].Partition, keys[j].Key, keys[j].End = bytes.Clone(k.Partition), bytes.Clone(k.Key), bytes.Clone(k.End)
		}
		v.Tables[i].Keys = keys
	}
	w := s.writing[goroutineID()]
	w.unfinished++
	s.queue = append(s.queue, simMessage{v, w})
}

func (s *backplaneSim) step(step pathStep) {
	const mostQueued = 3
	switch choice := step.Pick >> 8 % 8; {
	case choice < 2 && len(s.queue) > 0 && !s.delivering:
		s.start(step, "deliver", func() error { return s.deliver(step.Pick>>12%len(s.queue), step.Pick%31 == 0) })
	case choice < 6 && step.Kind >= 14 && step.Kind < 21 && len(s.queue) < mostQueued:
		s.writeRemotely(step)
	default:
		s.memoSim.step(step)
	}
}

func (s *backplaneSim) deliver(i int, lost bool) (err error) {
	m := s.queue[i]
	s.queue = slices.Delete(s.queue, i, i+1)
	s.delivering = true
	if lost {
		s.member.Gap()
	} else {
		err = s.member.Apply([]extension.Invalidation{m.Invalidation})
	}
	s.delivering = false
	s.story = append(s.story, fmt.Sprintf("%3d heard of %.8q, as a gap: %v", s.now, m.of.edits, lost))
	s.finish(m.of)
	return err
}

func (s *backplaneSim) finish(w *remoteWrite) {
	w.unfinished--
	if w.unfinished == 0 {
		w.settled = s.now
	}
}

func (s *backplaneSim) drain() {
	for len(s.queue) > 0 {
		s.fail(s.deliver(0, false))
	}
}

// writeRemotely writes through a path of the other instance, or behind its back and then invalidates.
func (s *backplaneSim) writeRemotely(step pathStep) {
	w := &remoteWrite{postWrite: &postWrite{began: s.now, settled: never, outside: true}, unfinished: 1}
	ctx := context.WithValue(ctx, postWriteKey{}, w.postWrite)
	table := s.otherTables[step.Path]
	m, _ := s.newPost(step.Pick>>3).mutation(pathNames[step.Path], rowcache.OpPut)
	if step.Pick>>22%4 == 0 {
		m.Op = rowcache.OpDelete
	}
	s.start(step, "remote write by "+table.Name(), func() (err error) {
		s.writing[goroutineID()] = w
		defer s.finish(w)
		switch {
		case step.Kind < 17:
			w.byIdentity = true
			err = s.db.Write(ctx, []rowcache.Mutation{m})
			for _, e := range w.edits {
				err = cmp.Or(s.otherTables[0].Invalidate(ctx, []byte{e.id}, rowcache.Range{}), err)
			}
			return err
		case m.Op == rowcache.OpPut:
			return table.Put(ctx, m.Partition, m.Key, m.Value)
		}
		return table.Delete(ctx, m.Partition, m.Key)
	})
}
