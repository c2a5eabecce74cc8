//go:build shoal_invariants

package rowcache_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"pgregory.net/rapid"

	"github.com/shoal/shoal/internal/invariants"
	"github.com/shoal/shoal/memo"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

// TestSimulationOfMemo is TestSimulationOfPaths with queries over the paths, and a feed that names
// only the ids of old rows.
func TestSimulationOfMemo(t *testing.T) {
	simulateMemo(t, func(s *memoSim) {
		s.plan.Feed = true
		s.plan.Paths = len(pathNames)
		s.directly(s.open)
		s.directly(s.openMemo)
		s.runSteps(s.step, func() { s.fail(s.Sync(ctx)) })
	})
}

func simulateMemo(t *testing.T, run func(*memoSim)) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	rapid.Check(t, func(rt *rapid.T) {
		s := &memoSim{pathSim: &pathSim{plan: pathPlanGen.Draw(rt, "plan")}}
		s.plan.Impatient = false
		defer invariants.Install(invariants.Hooks{Limit: s.plan.StepLimit, Reach: func(p invariants.Point) {
			if p == invariants.BeforeMessage {
				s.pause(false)
			}
		}})()
		synctest.Test(t, func(*testing.T) { run(s) })
		if s.err != nil {
			rt.Fatalf("%v\n%s", s.err, strings.Join(s.story, "\n"))
		}
	})
}

type memoSim struct {
	*pathSim
	memo *memo.Memo
	// rows reads one of simPlaces. joined reads one too, and calls rows in the middle of its scan and after it.
	rows   *memo.Query[int, snapshotRead]
	joined *memo.Query[int, []snapshotRead]
}

var simPlaces = []memsource.Place{
	{Table: "group", Partition: groupKey('A')}, {Table: "open", Partition: groupKey('B')}, {Table: "name", Partition: "s"},
	{Table: "group", Partition: groupKey('B')}, {Table: "id", Partition: "0"}, {Table: "open", Partition: groupKey('A')},
	{Table: "name", Partition: "t"},
}

func (s *memoSim) openMemo() {
	var err error
	s.memo, err = memo.New(s.cache, memo.Options{})
	s.fail(err)
	s.rows, err = memo.Define(s.memo, "rows", func(ctx context.Context, r *memo.Reader, place int) (snapshotRead, error) {
		return s.scanPlace(ctx, r, place, func() error { return nil })
	}, memo.QueryOptions[snapshotRead]{})
	s.fail(err)
	s.joined, err = memo.Define(s.memo, "joined", s.join, memo.QueryOptions[[]snapshotRead]{})
	s.fail(err)
	for place := range simPlaces { // so that every table is observed
		_, err = s.rows.Get(ctx, place)
		s.fail(err)
	}
	if s.plan.Aged {
		evictAll(s.cache)
	}
}

func (s *memoSim) scanPlace(ctx context.Context, r *memo.Reader, place int, body func() error) (snapshotRead, error) {
	read := snapshotRead{at: simPlaces[place%len(simPlaces)]}
	table := s.tables[slices.Index(pathNames, read.at.Table)]
	for row, err := range r.Scan(ctx, table, []byte(read.at.Partition), rowcache.Range{}) {
		if err != nil {
			return read, err
		}
		read.rows = append(read.rows, memsource.Row{Key: string(row.Key), Value: string(row.Value)})
		if err := body(); err != nil {
			return read, err
		}
	}
	return read, nil
}

func (s *memoSim) join(ctx context.Context, r *memo.Reader, place int) (reads []snapshotRead, err error) {
	callNext := func() error {
		read, err := s.rows.Get(ctx, (place+len(reads)+1)%len(simPlaces))
		reads = append(reads, read)
		return err
	}
	outer, err := s.scanPlace(ctx, r, place, callNext)
	if err == nil {
		err = callNext()
	}
	return append(reads, outer), err
}

func (s *memoSim) step(step pathStep) {
	if step.Pick>>16%5 > 0 {
		s.pathSim.step(step)
		return
	}
	s.start(step, "query", func() error { return s.query(step.Pick % len(simPlaces)) })
}

// query verifies that a value is fresh, and of one point in time within the call.
func (s *memoSim) query(place int) error {
	during := interval{began: s.now}
	reads, err := s.joined.Get(ctx, place)
	if err != nil {
		return err
	}
	during.returned = s.now
	s.story = append(s.story, fmt.Sprintf("%3d-%3d computed %.8q", during.began, s.now, reads))
	for _, read := range reads {
		err = cmp.Or(err, s.checkRead(read.at, read.rows, during.began), s.checkNoOldCopy(read.rows, during.began))
	}
	if s.unheard(during) {
		return err
	}
	return cmp.Or(err, s.checkSnapshot(during, reads))
}

// checkNoOldCopy verifies that no row is from before a settled write of it, at whatever key. A
// write that has yet to settle may be the only one that names that key.
func (o *postOracle) checkNoOldCopy(rows []memsource.Row, began moment) error {
	for _, row := range rows {
		replaced := false
		for _, w := range o.commits {
			for _, e := range w.edits {
				if e.id == row.Value[postID] {
					replaced = e.after != post(row.Value) && (replaced || w.settled < began)
				}
			}
		}
		if replaced {
			return fmt.Errorf("%.12q is from before a write that has settled", row.Value)
		}
	}
	return nil
}

// runSteps ends by calling settle, after which the cache must have heard of every commit.
func (s *memoSim) runSteps(step func(pathStep), settle func()) {
	s.takeSteps(step)
	s.finishCalls()
	settle()
	s.now++
	for pick := range simPlaces {
		s.fail(s.query(pick))
		for path := range s.tables {
			s.fail(s.read(nil, path, pick))
			for _, snap := range s.snapshots {
				if err := s.read(snap, path, pick); !errors.Is(err, rowcache.ErrSnapshotTooOld) {
					s.fail(err)
				}
			}
		}
	}
	for _, snap := range s.snapshots {
		s.fail(snap.Close())
	}
	synctest.Wait()
	s.fail(errors.Join(s.memo.Close(), s.cache.Check(), s.cache.CheckIdle(), s.cache.Close()))
}
