//go:build shoal_invariants

package rowcache_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/test/memsource"
)

const (
	shortDeadline, longDeadline = 1500 * time.Millisecond, 20 * time.Second
	// warmReads is how often a range may have to be read, the hit included.
	warmReads = 3
	// warmBytes is the largest partition that must fit beside whatever else is cached.
	warmBytes = simShare / 4
	// inSync is the moment of a follower's Sync.
	inSync memsource.Moment = -1
)

// hangs are the source calls that do not answer.
type hangs struct {
	hangIn   int  // moments of source calls until one hangs
	nextDeaf bool // that one ignores its context
	deaf     []deafCall
	waiting  int // calls that answer only when their context ends
}

// A deafCall ignores its context, and goes on once it is woken.
type deafCall struct {
	wake chan struct{}
	read bool
}

func (h *hangs) hung() int { return h.waiting + len(h.deaf) }

// hang makes a later source call hang, or ends an outage. Unless every caller has a
// deadline, a call that waits for its context might be right to wait for ever.
func (s *sim) hang(step simStep) {
	if len(s.deaf) > 0 && step.Pick%5 < 2 {
		s.wakeDeaf(true)
		s.follow(step.Pause)
		return
	}
	s.hangIn, s.nextDeaf = 1+step.Pick%3, !s.plan.Deadlines || step.Pick/3%2 == 0
}

// answer ends a moment of a source call that is not to fail.
func (s *sim) answer(ctx context.Context, m memsource.Moment) error {
	s.hangIn--
	if s.hangIn != 0 || s.direct || s.free {
		return ctx.Err()
	}
	defer s.pause(false) // one event may end several hangs
	if s.nextDeaf {
		call := deafCall{make(chan struct{}), m >= memsource.BeforeRead && m <= memsource.BetweenRows}
		s.deaf = append(s.deaf, call)
		<-call.wake
		return nil
	}
	s.waiting++
	<-ctx.Done()
	s.waiting--
	return ctx.Err()
}

func (s *sim) wakeDeaf(readsToo bool) {
	s.deaf = slices.DeleteFunc(s.deaf, func(call deafCall) bool {
		if call.read && !readsToo {
			return false
		}
		close(call.wake)
		return true
	})
}

// checkProgress stops the faults. Every call must then end, and what is read must come to be cached.
func (s *sim) checkProgress() {
	s.hangIn, s.failIn = 0, 0
	s.wakeDeaf(!s.plan.Deadlines)
	s.outlastTimeouts()
	if len(s.deaf) > 0 {
		s.checkWarming() // beside reads that are still stuck, and whose callers have timed out
		s.wakeDeaf(true)
		s.outlastTimeouts()
	}
	if len(s.running) > 0 {
		s.err = cmp.Or(s.err, fmt.Errorf("%s never returned", s.running[0].what()))
	}
	s.checkWarming()
}

// outlastTimeouts lets a caller's deadline pass, and then that of what the cache starts for it.
func (s *sim) outlastTimeouts() {
	s.follow(0)
	if s.hung() == 0 {
		s.finishCalls()
		return
	}
	for end := time.Now().Add(longDeadline + s.plan.SourceTimeout); s.err == nil && time.Now().Before(end); {
		s.finishCalls()
	}
	s.finishCalls()
	if s.waiting > 0 {
		s.err = cmp.Or(s.err, errors.New("a source call that hangs was never cancelled"))
	}
}

func (s *sim) checkWarming() {
	for i, table := range s.tables {
		if s.err != nil || s.closing || table.source == nil || table.dropped {
			continue
		}
		for table.feed != nil && table.feed.distrusted() && s.err == nil {
			s.mustSucceed(func() { s.start(simStep{}, named("resume"), table.feed.resume, s.excuse) })
		}
		e := s.plan.Probe.Edits[0]
		e.Table = i
		if _, place := s.locate(e); fits(table.source.Scan(place, span{})) && !s.warms(table, e) {
			s.err = cmp.Or(s.err, fmt.Errorf("a range of %s was read %d times, and is not cached", table.name, warmReads))
		}
	}
}

func fits(rows []row) bool {
	total := 0
	for _, r := range rows {
		total += len(r.Value)
	}
	return total <= warmBytes && !slices.ContainsFunc(rows, func(r row) bool { return len(r.Value) > simMaxValue+len("v9999") })
}

// warms repeats the plan's probe until it hits. If that pauses, a write to its partition
// lands in the middle of each try.
func (s *sim) warms(table *simTable, e simEdit) bool {
	misses := func() (n int64) {
		s.directly(func() {
			stats := s.cache.Stats().Tables[table.name]
			n = stats.Misses + stats.ScanMisses
		})
		return n
	}
	probe, reads := s.plan.Probe, warmReads
	if table.feed != nil && s.plan.Impatient && s.plan.Aging.Varied {
		reads++ // with TTLOf, a key that the feed writes while its load waits is loaded again
	}
	for try := range reads {
		before := misses()
		s.mustSucceed(func() {
			s.read(simStep{Pick: probe.Pick, Pause: probe.Pause, Edits: []simEdit{e}}, nil)
			s.review()
			if probe.Pause > 0 {
				s.write(simStep{Edits: []simEdit{{Table: e.Table, Partition: e.Partition, Key: (e.End + try) % len(simKeys)}}})
			}
		})
		if misses() == before {
			return true
		}
	}
	return false
}

// mustSucceed runs the calls that start makes to their ends, while the clock stands still.
func (s *sim) mustSucceed(start func()) {
	first := len(s.log)
	s.now++
	start()
	for s.review(); s.err == nil && len(s.parked) > 0; s.review() {
		s.step(simStep{Kind: stepResume})
	}
	for _, op := range s.log[first:] {
		if !op.finished {
			s.err = cmp.Or(s.err, fmt.Errorf("%s waits, although faults have stopped", op.what()))
		} else if op.err != nil {
			s.err = cmp.Or(s.err, fmt.Errorf("%s fails, although faults have stopped: %w", op.what(), op.err))
		}
	}
}

func TestSimulationOfAKeyWithItsOwnTTLThatIsWrittenDuringTwoLoads(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	s := simulate(t, simPlan{
		Shards: 1, Tables: []tableKind{snapshottingTable, snapshottingFedTable, snapshottingFedTable}, Partitions: 1, SourceTimeout: time.Minute,
		Expiry: byTable, Aging: simAging{Varied: true}, Bulk: true, Impatient: true,
		Probe: simStep{Pick: 1, Pause: 4, Edits: []simEdit{{Table: 1, Partition: 1, Op: 6, Key: 1, Size: 3}}},
		Steps: []simStep{
			{Kind: stepWrite, Pick: 33, Edits: []simEdit{{Table: 1, Partition: 4, Op: 1, End: 1, Size: 6}}},
			{Kind: stepOutsideWrite, Pick: 210, Edits: []simEdit{{Table: 1, Partition: 1, Key: 1, End: 3, Size: 1}}},
		},
	})
	require.NoError(t, s.err, s.story())
}
