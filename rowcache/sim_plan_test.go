//go:build shoal_invariants

package rowcache_test

import (
	"fmt"
	"strings"
	"time"

	"pgregory.net/rapid"

	"github.com/shoal/shoal/rowcache"
)

// A shard's equal share, and the largest value that it takes with any key.
const simShare, simMaxValue = 96 << 10, 12000

// The keys are few, so that histories collide, and lie next to each other in
// every way that bytes can.
var (
	simKeys       = []string{"", "\x00", "a", "a\x00", "a\x00\x00", "b", "b\xff", "c", "d"}
	simPartitions = []string{"p", "", strings.Repeat("long", 8)}
	simValueSizes = []int{0, 0, 0, 0, 40, 600, 3000, 12000, 13000}
)

// A simPlan is a whole history. All that the simulation does follows from it.
type simPlan struct {
	Policy        rowcache.Policy
	Shards        int
	Tables        []tableKind
	Partitions    int
	Expiry        simExpiry
	Aging         simAging // with a TTL for the table
	Observed      bool
	StepLimit     int // zero leaves the bounded steps at their real size
	PinCap        int
	ConstantHash  bool
	FixedShares   bool
	SourceTimeout time.Duration
	Deadlines     bool    // every caller has one
	Bulk          bool    // sources without snapshots are BulkReaders
	CacheAside    bool    // that of a simpleTable is a CacheAside too
	Impatient     bool    // misses do not wait for a feed, whose reads have a bound
	Probe         simStep // the read that must come to hit once faults have stopped
	Steps         []simStep
}

type tableKind int

const (
	plainTable tableKind = iota
	simpleTable
	snapshottingTable
	simpleBehindTable
	snapshottingBehindTable
	simpleFedTable
	snapshottingFedTable
	tableKinds
)

func (k tableKind) behind() bool    { return k == simpleBehindTable || k == snapshottingBehindTable }
func (k tableKind) fed() bool       { return k >= simpleFedTable }
func (k tableKind) snapshots() bool { return k != plainTable && k%2 == 0 }

// A simExpiry includes those before it.
type simExpiry int

const (
	noExpiry simExpiry = iota
	byWrite
	byTable
	withRefresh
)

// In a table with a source, no write may outlast the table's bound on staleness.
const simTTL, simWriteTTL, simRefreshAfter = 4 * time.Second, 2 * time.Second, 2 * time.Second

// A simAging is the options that a table has beside its TTL, or instead.
type simAging struct {
	Varied bool // TTLOf, NotFoundTTL and TTLJitter
	Idle   bool
	Stale  bool
	NoTTL  bool
}

const (
	simOwnTTL, simNotFoundTTL, simJitter = 3 * time.Second, 3 * time.Second, 0.25
	simIdleTTL, simGrace                 = 2500 * time.Millisecond, 3 * time.Second
)

type stepKind int

const (
	stepRead stepKind = iota
	stepWrite
	stepSnapshotRead
	stepUpdate
	stepOpen
	stepCloseSnapshot
	stepResume
	stepEvict
	stepFault
	stepOutsideWrite
	stepCompact
	stepFailAllocation
	stepCancel
	stepInvalidateAll
	stepResize
	stepCloseCache
	stepFlush
	stepSleep
	stepTick
	stepAll
	stepSave
	stepDrop
	stepFeed
	stepHang
	stepLoad
	stepKinds
)

var stepNames = [stepKinds]string{
	"read", "write", "snapshot read", "update", "open", "close snapshot", "resume", "evict", "fault", "outside write",
	"compact", "fail allocation", "cancel", "invalidate all", "resize", "close cache", "flush", "sleep",
	"tick", "all", "save", "drop", "feed", "hang", "load",
}

var stepWeights = [stepKinds]int{22, 28, 18, 6, 9, 6, 16, 8, 3, 7, 2, 3, 2, 1, 1, 1, 2, 1, 8, 2, 2, 1, 6, 3, 6}

// A simStep starts an operation, or steers those under way. Its numbers pick
// from whatever there is at the time, so any list of steps is a valid history.
type simStep struct {
	Kind  stepKind
	Pick  int
	Pause int // zero runs to the end; n pauses at the nth chance
	Edits []simEdit
}

// A simEdit is the arguments of a write or a read.
type simEdit struct{ Table, Partition, Op, Key, End, Size int }

func (p simPlan) GoString() string {
	var b strings.Builder
	fmt.Fprintf(&b, "%v, %d shards, tables %v, %d partitions, step limit %d, pin cap %d, constant hash %t, fixed shares %t, expiry %d, observed %t",
		p.Policy, p.Shards, p.Tables, p.Partitions, p.StepLimit, p.PinCap, p.ConstantHash, p.FixedShares, p.Expiry, p.Observed)
	fmt.Fprintf(&b, "\nsource timeout %v, deadlines %t, bulk %t, cache-aside %t, probe %v, aging %+v", p.SourceTimeout, p.Deadlines, p.Bulk, p.CacheAside, p.Probe, p.Aging)
	for _, s := range p.Steps {
		fmt.Fprintf(&b, "\n%s %d pause %d %v", stepNames[s.Kind], s.Pick, s.Pause, s.Edits)
	}
	return b.String()
}

// digits hands out small numbers from one drawn word. Few draws make many more
// histories a second, and the word still shrinks to all zeros.
type digits uint64

func (d *digits) next(base int) int {
	n := int(*d % digits(base))
	*d /= digits(base)
	return n
}

var wordGen = rapid.Uint64()

// drawDigits scrambles what it draws, since rapid favours small numbers.
func drawDigits(t *rapid.T) digits {
	const odd = 0x9E3779B97F4A7C15
	w := wordGen.Draw(t, "") * odd
	return digits(w ^ w>>29)
}

var editGen = rapid.Custom(func(t *rapid.T) simEdit {
	d := drawDigits(t)
	return simEdit{d.next(6), d.next(6), d.next(8), d.next(len(simKeys)), d.next(len(simKeys)), d.next(len(simValueSizes))}
})

var editsGen = rapid.SliceOfN(editGen, 1, 4)

var stepGen = rapid.Custom(func(t *rapid.T) (s simStep) {
	total := 0
	for _, w := range stepWeights {
		total += w
	}
	d := drawDigits(t)
	for n := d.next(total); n >= stepWeights[s.Kind]; s.Kind++ {
		n -= stepWeights[s.Kind]
	}
	s.Pick, s.Pause = d.next(240), max(d.next(16)-8, 0)
	switch s.Kind {
	case stepRead, stepWrite, stepSnapshotRead, stepOutsideWrite, stepUpdate, stepLoad:
		s.Edits = editsGen.Draw(t, "")
	}
	return s
})

// Runs of steps make histories long, where one list would be short on average.
var stepsGen = rapid.SliceOfN(rapid.SliceOfN(stepGen, 1, 20), 1, 16)

var planGen = rapid.Custom(func(t *rapid.T) simPlan {
	d := drawDigits(t)
	p := simPlan{
		Policy: policies[d.next(len(policies))], Shards: 1 + d.next(3), Partitions: 1 + d.next(len(simPartitions)),
		StepLimit: d.next(4), PinCap: []int{0, 0, 0, 1}[d.next(4)], ConstantHash: d.next(4) == 3, FixedShares: d.next(4) == 3,
		Expiry: simExpiry(max(d.next(6)-2, 0)), Observed: d.next(4) == 3, Impatient: d.next(2) == 1,
	}
	for range []int{1, 1, 2, 3}[d.next(4)] {
		p.Tables = append(p.Tables, []tableKind{0, 0, 1, 1, 2, 2, 3, 4, 5, 6}[d.next(10)])
	}
	p.SourceTimeout = []time.Duration{30 * time.Second, 6500 * time.Millisecond}[d.next(2)]
	p.Deadlines, p.Bulk, p.CacheAside = d.next(3) == 2, d.next(3) == 2, d.next(4) == 3
	if p.Expiry >= byTable {
		p.Aging = simAging{Varied: d.next(3) == 2, Idle: d.next(3) == 2, Stale: d.next(3) == 2, NoTTL: d.next(4) == 3}
	}
	p.Probe = simStep{Pick: d.next(int(readKinds)), Pause: d.next(5), Edits: []simEdit{editGen.Draw(t, "")}}
	for _, run := range stepsGen.Draw(t, "") {
		p.Steps = append(p.Steps, run...)
	}
	return p
})
