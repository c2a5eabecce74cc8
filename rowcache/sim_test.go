//go:build shoal_invariants

package rowcache_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/shoal/shoal/internal/invariants"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

// TestSimulation runs random histories of concurrent calls, in which a plan
// decides every pause and every failure. -rapid.checks says how many.
//
// One seed decides the plan: the policy, the shards, the tables, the calls and their deadlines, and
// which allocations and source calls fail. A table has no source, or is write-through, cache-aside,
// write-behind or on a feed, with or without source snapshots, bulk reads and each option for expiry.
// A source call may fail, panic or hang. One that hangs either answers when its context ends, or
// ignores its context until the outage is over.
//
// Each call has its own goroutine, and a scheduler lets one at a time pass a message or a source call.
// Evictions, compactions, cancellations, budget changes, the clock, saves, drops, a feed's suspensions
// and Close come between. After each step the invariant checker runs, and an oracle judges the calls
// that have returned:
//
//   - Each key of a read had that value at some moment of the read, and no Get returns an older
//     value than an earlier read did.
//   - All the answers of a snapshot fit one set of whole writes.
//   - No expired row is served, and no outside change is missed for longer than the TTL.
//     StaleIfError extends both by its time, but only after a failure.
//   - An Update has seen what it overwrote. All and Save miss no row.
//   - A write-behind source holds a prefix of the writes, and in the end all of them.
//   - Each error has its cause in the history.
//
// Then the faults stop, and it checks progress:
//
//   - Every call ends, and every source call that waits for its context is cancelled.
//   - A range that fits the budget hits by its third read, even if a write to its partition lands
//     during each load.
//   - Those reads and writes neither fail nor wait for the clock, even beside a stuck load whose
//     callers have timed out.
//
// It never pauses an owner, so the mailbox is left to the tests with real goroutines. It does not call
// ViewWithRetry, judge ForceClose, measure the backoff of refreshes, or check that a hung source
// leaves other sources' tables alone.
func TestSimulation(t *testing.T) {
	// With one processor, goroutines are numbered in the order of their creation.
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	// Collect only at a memory limit. Part of each history's garbage outlasts a collection, so a high
	// percentage would make the heap grow without end.
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(1 << 30))
	rapid.Check(t, func(rt *rapid.T) {
		if s := simulate(t, planGen.Draw(rt, "plan")); s.err != nil {
			rt.Fatalf("%v\n%s", s.err, s.story())
		}
	})
}

func TestSimulationRepeats(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	for seed := range 200 {
		plan := planGen.Example(seed)
		require.Equal(t, simulate(t, plan).story(), simulate(t, plan).story(), "seed %d", seed)
	}
}

func TestSimulationOfASnapshotThatClosesDuringItsFirstRead(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	edits := []simEdit{{}}
	s := simulate(t, simPlan{
		Shards: 2, Tables: []tableKind{snapshottingFedTable}, Partitions: 1, SourceTimeout: time.Minute, Probe: simStep{Edits: edits},
		Steps: []simStep{
			{Kind: stepFeed, Pick: 176}, // a suspension
			{Kind: stepOpen},
			{Kind: stepHang, Pick: 45},
			{Kind: stepSnapshotRead, Pick: 66, Pause: 4, Edits: edits},
			{Kind: stepCloseSnapshot},
			{Kind: stepWrite, Edits: []simEdit{{Key: 3}}},
		},
	})
	require.NoError(t, s.err, s.story())
}

var errInjected = errors.New("injected fault")

type simTable struct {
	*rowcache.Table
	name                 string
	kind                 tableKind
	source               *memsource.Source
	feed                 *simFeed
	ttl                  time.Duration
	notices              int // changes that its observer knows to be under way
	invalidated, dropped bool
}

type simSnapshot struct {
	*rowcache.Snapshot
	opened interval
	points []memsource.Data
	placed map[*simFeed]bool // false if it opened under a suspended feed, and has read nothing of that
	closed bool
}

// A simOp is a call on its own goroutine. Its verdict runs on the scheduler's.
type simOp struct {
	interval
	beganAt   time.Time
	deadline  time.Time // zero if it has none
	what      func() string
	cancel    context.CancelFunc // nil if it cannot be cancelled
	cancelled bool
	stale     error // why it has returned something expired
	finished  bool
	err       error
	verdict   func(*simOp) error
}

func (op *simOp) timedOut() bool { return !op.deadline.IsZero() && !time.Now().Before(op.deadline) }

type sim struct {
	scheduler
	oracle
	hangs
	plan      simPlan
	cache     *rowcache.Cache
	tables    []*simTable
	snapshots []*simSnapshot
	refreshes []*simRefresh
	running   []*simOp
	log       []*simOp
	now       moment
	flushedAt moment // writes that had returned by then are in their source
	values    int
	resizing  bool
	closing   bool
	faulted   bool
	dropping  bool
	saved     []byte
	failIn    int // allocations until one fails
	err       error

	stalled     time.Duration // how long the clock has run while some call was paused or hung
	closeFailed bool
	besideClose map[*simWrite]moment // when the writes returned that a Close may have cut short

	writersMu sync.Mutex
	writers   map[int]*simWrite // by goroutine, until they commit
}

func simulate(t *testing.T, plan simPlan) *sim {
	s := &sim{plan: plan, writers: map[int]*simWrite{}, besideClose: map[*simWrite]moment{}}
	defer invariants.Install(invariants.Hooks{Reach: s.reach, Fail: s.fail, Limit: plan.StepLimit})()
	synctest.Test(t, func(*testing.T) {
		s.directly(func() { s.err = s.open() })
		if s.err == nil {
			s.run()
		}
	})
	return s
}

func (s *sim) story() string {
	var b strings.Builder
	for _, op := range s.log {
		cause, _, _ := strings.Cut(fmt.Sprint(op.err), "\n")
		fmt.Fprintf(&b, "%3d-%3d %s: %s\n", op.began, op.returned, op.what(), cause)
	}
	return b.String()
}

// simSeed returns the same hash in every run, so that a plan can be replayed.
func simSeed(constantHash bool) mvcc.Seed {
	var word uint64
	seed := mvcc.NewSeed(func() uint64 {
		word += 0x9E3779B97F4A7C15
		return word
	})
	if constantHash {
		return seed.Colliding()
	}
	return seed
}

func (s *sim) open() (err error) {
	s.cache, err = rowcache.NewSeeded(rowcache.Options{
		Memory: int64(s.plan.Shards) * simShare, FixedShares: s.plan.FixedShares, Shards: s.plan.Shards, Policy: s.plan.Policy,
		SourceSnapshots: s.plan.PinCap, SourceTimeout: s.plan.SourceTimeout,
	}, simSeed(s.plan.ConstantHash))
	// Tables of one kind share their source, so that they can share a batch.
	var sources [tableKinds]*memsource.Source
	var feeds [tableKinds]*simFeed
	for i, kind := range s.plan.Tables {
		table := &simTable{name: fmt.Sprint("t", i), kind: kind}
		o := rowcache.TableOptions{WriteBehind: kind.behind()}
		if kind != plainTable {
			if sources[kind] == nil {
				sources[kind] = &memsource.Source{OnCommit: s.commit}
				sources[kind].SetHook(s.inSource)
			}
			table.source = sources[kind]
			o.Source = s.sourceOf(table)
		}
		if s.plan.Expiry >= byTable && !s.plan.Aging.NoTTL {
			o.TTL, table.ttl = simTTL, simTTL
		}
		s.plan.Aging.apply(&o)
		if s.plan.Expiry == withRefresh && kind != plainTable {
			o.RefreshAfter = simRefreshAfter
		}
		if err == nil && kind.fed() && feeds[kind] == nil {
			feeds[kind], err = s.openFeed(table.name, o.Source)
		}
		table.feed = feeds[kind]
		if err == nil {
			table.Table, err = s.cache.OpenTable(table.name, o)
		}
		if err == nil && s.plan.Observed {
			_, err = table.Observe(ctx, func([]rowcache.Mutation) func() {
				s.countNotice(table, 1)
				return func() { s.countNotice(table, -1) }
			})
		}
		s.tables = append(s.tables, table)
	}
	return err
}

func (s *sim) countNotice(table *simTable, n int) {
	s.writersMu.Lock()
	defer s.writersMu.Unlock()
	table.notices += n
}

func (s *sim) reach(p invariants.Point) {
	switch p {
	case invariants.BeforeMessage, invariants.ReaderCopying:
		s.pause(false)
	case invariants.Buffered:
		s.commit()
	case invariants.Writing:
		s.commitIf(func(w *simWrite) bool { return s.table(w.mutations[0].Table).kind == plainTable })
	}
}

func (s *sim) fail(invariants.Point) bool {
	s.failIn--
	return s.failIn == 0
}

func (s *sim) inSource(ctx context.Context, m memsource.Moment) error {
	switch s.pause(true) {
	case failWithError:
		return errInjected
	case failWithPanic:
		panic(errInjected)
	}
	return s.answer(ctx, m)
}

func (s *sim) commit() { s.commitIf(func(*simWrite) bool { return true }) }

// commitIf records that the calling goroutine's write takes effect now.
func (s *sim) commitIf(wanted func(*simWrite) bool) {
	s.writersMu.Lock()
	defer s.writersMu.Unlock()
	if len(s.writers) == 0 {
		return
	}
	id := goroutineID()
	if w := s.writers[id]; w != nil && wanted(w) {
		w.committed, w.committedAt, s.commits = s.now, time.Now(), append(s.commits, w)
		delete(s.writers, id)
		if table := s.table(w.mutations[0].Table); table.feed != nil {
			table.feed.log = append(table.feed.log, w)
		} else if r := touched(w.mutations[0]); s.plan.Observed && !w.outside && table.notices == 0 && inRange(r, string(r.Start)) {
			s.err = cmp.Or(s.err, errors.New("a write has taken effect, and the observer was not told"))
		}
	}
}

func (s *sim) table(name string) *simTable { return s.tables[name[1]-'0'] }

func (s *sim) run() {
	for _, step := range s.plan.Steps {
		if s.err == nil {
			s.step(step)
			s.review()
		}
	}
	s.checkProgress()
	if s.err == nil && !s.closing {
		s.wrapUp()
	}
	if s.spinning {
		panic(fmt.Sprint(s.err, "\n", s.story())) // nothing else would end it
	}
	s.end()
	if s.err != nil {
		s.abort()
	}
	s.err = cmp.Or(s.err, s.cache.Close())
	synctest.Wait()
	for _, table := range s.tables {
		if table.source != nil && table.source.OpenSnapshots.Load() != 0 {
			s.err = cmp.Or(s.err, errors.New("a source snapshot was left open"))
		}
		if table.notices != 0 {
			s.err = cmp.Or(s.err, errors.New("the observer was not told that a change had ended"))
		}
		if table.kind.behind() && s.err == nil {
			s.err = s.checkSource(table, true)
		}
	}
}

// abort ends the calls that a failed history has left, so that its story can be told.
func (s *sim) abort() {
	s.wakeDeaf(true)
	_ = s.cache.ForceClose() // the history has failed already
	time.Sleep(longDeadline + s.plan.SourceTimeout)
}

// finishCalls resumes everyone, and lets retries come due.
func (s *sim) finishCalls() {
	for idle := 0; s.err == nil && (idle < 2 || len(s.parked) > 0); s.review() {
		idle++
		if len(s.parked) > 0 {
			s.step(simStep{Kind: stepResume})
			idle = 0
		} else {
			s.step(simStep{Kind: stepSleep})
		}
	}
}

// checkSource verifies that the source of a write-behind table has had the writes
// in order and each batch whole, and if asked, all of them.
func (s *sim) checkSource(table *simTable, all bool) error {
	have := table.source.Data()
	want := memsource.Data{}
	same := func() bool {
		for _, data := range []memsource.Data{have, want} {
			for place := range data {
				if !slices.Equal(have[place], want[place]) {
					return false
				}
			}
		}
		return true
	}
	for _, w := range s.commits {
		if s.table(w.mutations[0].Table).source != table.source {
			continue
		}
		if !all && w.returned >= s.flushedAt && same() {
			return nil
		}
		want.Apply(w.mutations...)
	}
	if !same() {
		return fmt.Errorf("the source of %s lacks a write, or had them out of order", table.name)
	}
	return nil
}

// review judges the calls that have returned, and runs the invariant checker.
func (s *sim) review() {
	s.now++
	if s.spinning {
		s.err = cmp.Or(s.err, errors.New("a call makes no progress"))
	}
	for _, table := range s.tables {
		if table.feed != nil && table.feed.distrusted() {
			table.feed.lastSuspended = s.now
		}
	}
	s.directly(func() {
		s.running = slices.DeleteFunc(s.running, func(op *simOp) bool {
			if op.finished {
				if err := op.verdict(op); err != nil {
					s.err = cmp.Or(s.err, fmt.Errorf("%s: %w", op.what(), err))
				}
			}
			return op.finished
		})
		s.err = cmp.Or(s.err, s.cache.Check(), s.cache.CheckBudget())
		for _, table := range s.tables {
			if table.kind.behind() && s.err == nil {
				s.err = s.checkSource(table, false)
			}
		}
	})
}

// wrapUp reads everything once more, and then sees that nothing is left behind.
func (s *sim) wrapUp() {
	for table := range s.tables {
		for partition := range s.plan.Partitions {
			s.step(simStep{Kind: stepRead, Pick: int(byScan), Edits: []simEdit{{Table: table, Partition: partition}}})
		}
	}
	for len(s.snapshots) > 0 {
		s.step(simStep{Kind: stepCloseSnapshot})
	}
	s.end()
	s.review()
	if stats := s.cache.Stats(); stats.Versions != stats.Partitions {
		s.err = cmp.Or(s.err, fmt.Errorf("versions were left unmerged: %+v", stats.Counts))
	}
	if s.plan.Expiry >= byTable && !s.plan.Aging.NoTTL {
		time.Sleep(2*simTTL + simGrace)
		for name, stats := range s.cache.Stats().Tables {
			// A plain table may keep a marker whose older version was evicted.
			if stats.Rows != 0 || stats.Bytes != 0 && s.table(name).kind != plainTable {
				s.err = cmp.Or(s.err, fmt.Errorf("not all has expired: %+v", stats.Counts))
			}
		}
	}
	evictAll(s.cache)
	if stats := s.cache.Stats(); stats.Rows|stats.Partitions|stats.Versions|stats.Bytes != 0 {
		s.err = cmp.Or(s.err, fmt.Errorf("not all was evicted: %+v", stats.Counts))
	}
	s.err = cmp.Or(s.err, s.cache.CheckIdle())
}

// start runs a call up to its step's pause.
func (s *sim) start(step simStep, what func() string, call func(context.Context) error, verdict func(*simOp) error) {
	op := &simOp{interval: interval{s.now, never}, beganAt: time.Now(), what: what, verdict: verdict}
	ctx := context.Background()
	if s.plan.Deadlines {
		// No two deadlines coincide, since the order of their timers would be left to chance.
		op.deadline = op.beganAt.Add([]time.Duration{longDeadline, shortDeadline}[step.Pick/4%2] - time.Duration(len(s.log)+1))
		ctx, op.cancel = context.WithDeadline(ctx, op.deadline)
	} else if step.Pick/4%2 == 1 {
		ctx, op.cancel = context.WithCancel(ctx)
	}
	if step.Pick%7 == 6 {
		ctx = rowcache.Bypass(ctx)
	}
	ctx = rowcache.TrackStale(ctx, func(cause error) { op.stale = cause })
	s.running, s.log = append(s.running, op), append(s.log, op)
	go func() {
		defer func() {
			if cause := recover(); cause != nil {
				op.err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
			}
			op.returned, op.finished = s.now, true
		}()
		op.err = call(ctx)
	}()
	s.follow(step.Pause)
}

// excuse returns a call's error, unless the history gives a reason for it.
func (s *sim) excuse(op *simOp) error {
	switch {
	case errors.Is(op.err, errInjected) && s.faulted && !errors.Is(op.err, rowcache.ErrSnapshotTooOld),
		errors.Is(op.err, context.Canceled) && op.cancelled,
		errors.Is(op.err, context.DeadlineExceeded) && op.timedOut(),
		errors.Is(op.err, rowcache.ErrClosed) && (s.closing || s.dropping):
		return nil
	}
	return op.err
}
