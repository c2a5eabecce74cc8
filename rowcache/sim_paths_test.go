//go:build shoal_invariants

package rowcache_test

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"github.com/shoal/shoal/internal/invariants"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

// TestSimulationOfPaths is TestSimulation for several access paths over rows that move among them.
// The database has row locks, and changes what it stores. Writes, with range deletes and cascades among
// them, come through any path, from outside with an invalidation, or by a feed that names only primary
// keys. Paths open meanwhile. It judges each key of a read, each snapshot across the paths, each Update,
// and that observers hear of every key that changes.
func TestSimulationOfPaths(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	rapid.Check(t, func(rt *rapid.T) {
		s := &pathSim{plan: pathPlanGen.Draw(rt, "plan")}
		defer invariants.Install(invariants.Hooks{Limit: s.plan.StepLimit, Reach: func(p invariants.Point) {
			if p == invariants.BeforeMessage {
				s.pause(false)
			}
		}})()
		synctest.Test(t, func(*testing.T) { s.run() })
		if s.err != nil {
			rt.Fatalf("%v\n%s", s.err, strings.Join(s.story, "\n"))
		}
	})
}

type pathPlan struct {
	Shards, StepLimit, Paths                     int
	Feed, Impatient, Outside, ConstantHash, Aged bool
	Steps                                        []pathStep
}

type pathStep struct{ Kind, Path, Pick, Pause int }

var pathPlanGen = rapid.Custom(func(t *rapid.T) pathPlan {
	// A generator of our own, since rapid prefers small numbers.
	random := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), rapid.Uint64().Draw(t, "stream")))
	steps := make([]pathStep, 80-rapid.IntRange(0, 79).Draw(t, "fewer"))
	for i := range steps {
		steps[i] = pathStep{Kind: random.IntN(32), Path: random.IntN(4), Pause: max(random.IntN(24)-6, 0), Pick: random.IntN(1 << 30)}
	}
	return pathPlan{
		Shards: rapid.IntRange(1, 3).Draw(t, "shards"), StepLimit: rapid.IntRange(0, 3).Draw(t, "limit"), Paths: 4 - rapid.IntRange(0, 3).Draw(t, "later"),
		Feed: rapid.Bool().Draw(t, "feed"), Outside: rapid.Bool().Draw(t, "outside"),
		Impatient: rapid.Bool().Draw(t, "impatient"), ConstantHash: rapid.Bool().Draw(t, "hash"),
		Aged: rapid.Bool().Draw(t, "ttl"), Steps: steps,
	}
})

type pathSnapshot struct {
	*rowcache.Snapshot
	opened interval
	reads  []snapshotRead
}

type pathSim struct {
	scheduler
	postOracle
	plan      pathPlan
	db        *fakeDatabase
	cache     *rowcache.Cache
	tables    []*rowcache.Table
	observed  []moment // since when, for each table
	snapshots []*pathSnapshot
	now       moment
	running   int
	story     []string
	err       error

	feed     *rowcache.Feed
	applied  int
	applying chan struct{}
	progress chan struct{} // while the feed lags: closed when it moves, which only a step makes it do
}

func (s *pathSim) fail(err error) { s.err = cmp.Or(s.err, err) }

func (s *pathSim) takeSteps(step func(pathStep)) {
	for i := 0; i < len(s.plan.Steps) && s.err == nil; i++ {
		s.now++
		step(s.plan.Steps[i])
		s.directly(func() { s.fail(s.cache.Check()) })
	}
}

// finishCalls lets each paused call run to its end.
func (s *pathSim) finishCalls() {
	for s.settle(); len(s.parked) > 0; s.settle() {
		s.now++
		s.release(0, proceed)
	}
	s.end()
	if s.running > 0 {
		panic("a call never returns\n" + strings.Join(s.story, "\n"))
	}
}

func (s *pathSim) run() {
	s.directly(s.open)
	s.takeSteps(s.step)
	s.noteProgress(nil)
	s.finishCalls()
	if s.feed != nil {
		s.fail(s.Sync(ctx))
	}
	s.now++
	for path := range s.tables {
		for pick := range postCount {
			s.fail(s.read(nil, path, pick))
		}
	}
	for _, snap := range s.snapshots {
		s.fail(snap.Close())
	}
	synctest.Wait()
	evictAll(s.cache)
	if stats := s.cache.Stats(); stats.Bytes != 0 {
		s.fail(fmt.Errorf("not all was evicted: %+v", stats.Counts))
	}
	s.fail(errors.Join(s.cache.Check(), s.cache.CheckIdle(), s.cache.Close()))
}

type postWriteKey struct{}

func (s *pathSim) open() {
	s.cache, s.err = rowcache.NewSeeded(rowcache.Options{Memory: int64(s.plan.Shards) * simShare, Shards: s.plan.Shards}, simSeed(s.plan.ConstantHash))
	s.db = newFakeDatabase()
	s.states = []memsource.Data{{}}
	s.applying = make(chan struct{}, 1)
	s.db.reach = func(context.Context, memsource.Moment) error {
		if s.pause(true) != proceed {
			return errInjected
		}
		return nil
	}
	s.db.SetHook(s.db.reach)
	s.db.cascades = func(ctx context.Context) bool { return ctx.Value(postWriteKey{}).(*postWrite).cascades }
	s.db.committed = func(ctx context.Context, edits []edit) {
		w := ctx.Value(postWriteKey{}).(*postWrite)
		w.edits, s.commits, s.states = edits, append(s.commits, w), append(s.states, s.db.Data())
		s.story = append(s.story, fmt.Sprintf("%3d commit %.8q", s.now, edits))
	}
	for pick := range postCount - 1 {
		first, _ := s.newPost(pick*21).mutation("id", rowcache.OpPut)
		_ = s.db.Write(context.WithValue(ctx, postWriteKey{}, &postWrite{settled: -1}), []rowcache.Mutation{first}) // the name may be taken
	}
	s.applied = len(s.commits)
	if s.plan.Feed {
		s.feed, s.err = s.cache.OpenFeed("feed", s.db, s)
		if s.plan.Impatient {
			s.feed.SetOptions(rowcache.FeedOptions{Patience: -1})
			defer func() { s.progress = make(chan struct{}) }()
		}
		s.fail(s.feed.Resume(ctx))
	}
	for range s.plan.Paths {
		s.fail(s.openPath())
	}
}

func (s *pathSim) openPath() error {
	o := rowcache.TableOptions{Source: s.db, TTL: rowcache.Forever}
	if s.plan.Aged {
		o.TTL = time.Hour
	}
	table, err := s.cache.OpenTable(pathNames[len(s.tables)], o)
	if err != nil {
		return err
	}
	_, err = table.Observe(ctx, func(all []rowcache.Mutation) func() {
		for _, m := range all {
			m.Partition = bytes.Clone(m.Partition)
			m.Key = bytes.Clone(m.Key)
			m.End = bytes.Clone(m.End)
			m.Value = nil
			s.told = append(s.told, toldChange{m, s.now})
		}
		return nil
	})
	s.tables, s.observed = append(s.tables, table), append(s.observed, s.now)
	return err
}

func (s *pathSim) Lag() time.Duration { return 0 }

func (s *pathSim) noteProgress(next chan struct{}) {
	if s.progress != nil {
		moved := s.progress
		s.progress = next
		close(moved)
	}
}

func (s *pathSim) Sync(ctx context.Context) error {
	goal := len(s.commits)
	if s.applied < goal && ctx.Err() != nil {
		return ctx.Err()
	}
	for s.progress != nil && s.applied < goal {
		<-s.progress
		s.pause(false)
	}
	return s.applyUpTo(goal)
}

func (s *pathSim) applyUpTo(goal int) (err error) {
	for ; s.applied < goal && err == nil; s.pause(false) {
		s.applying <- struct{}{}
		if s.applied < goal {
			err = s.applyNext()
			s.noteProgress(make(chan struct{}))
		}
		<-s.applying
	}
	return err
}

func (s *pathSim) applyNext() error {
	w := s.commits[s.applied]
	var changes []rowcache.Change
	for _, e := range w.edits {
		changes = append(changes, e.streamed(w.op))
	}
	err := s.feed.ApplyChanges(changes)
	s.applied++
	s.story = append(s.story, fmt.Sprintf("%3d applied %.8q", s.now, w.edits))
	return cmp.Or(err, s.noteSettled(w))
}

func (s *pathSim) noteSettled(w *postWrite) (err error) {
	w.settled = min(w.settled, s.now)
	for i, since := range s.observed {
		if since < w.began {
			err = cmp.Or(err, s.checkTold(w, pathNames[i]))
		}
	}
	return err
}

func (s *pathSim) start(step pathStep, what string, call func() error) {
	const mostRunning = 4
	if s.running == mostRunning {
		return
	}
	s.running++
	began := s.now
	go func() {
		err := call()
		s.running--
		s.story = append(s.story, fmt.Sprintf("%3d-%3d %s: %v", began, s.now, what, err))
		if err != nil && !slices.ContainsFunc([]error{errInjected, errNameTaken, rowcache.ErrSnapshotTooOld}, func(e error) bool { return errors.Is(err, e) }) {
			s.fail(fmt.Errorf("%s: %w", what, err))
		}
	}()
	s.follow(step.Pause)
}
