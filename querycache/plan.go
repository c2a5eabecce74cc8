package querycache

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/shoal/shoal/querycache/internal/intercept"
	"github.com/shoal/shoal/querycache/internal/keyset"
	"github.com/shoal/shoal/querycache/internal/sqltext"
	"github.com/shoal/shoal/querycache/internal/tracker"
	"github.com/shoal/shoal/querycache/internal/wire"
)

// A planKey is all that decides what a statement means.
type planKey struct {
	statement               *statement
	types, columns, session string
}

// A plan is the analysis of a statement in one session. Its results are stored under its id, so when a
// migration or a lost feed ends the plan, they cannot be found any more, and are evicted.
type plan struct {
	id      [16]byte
	epoch   tracker.Epoch
	expires time.Duration
	// check must end before the plan is used. The analysis may have seen DDL that is not yet in the epoch, and
	// would never be if it were undone before the next check.
	check tracker.Check
	ended atomic.Bool // a miss has found another meaning or other settings

	refusal  *reason
	harmless bool // it changes neither the database nor the session

	// relations has the tables that it reads, and then its views and the tables whose row types it uses. The feed
	// notices a change to a view along with the next write, and so sooner than a check of the catalog does.
	relations      []*tracker.Table
	tables         []*tracker.Table
	whole          []bool // for each table, whether any change to it drops a result
	timeParameters []int

	shape *keyset.Shape // nil if there are no keys
	cost  float64       // the planner's

	sql, companionSQL, types string
	prepared                 atomic.Pointer[prepared]
	guard                    *intercept.Own
	meaning                  string // as the guard found it during the analysis
}

// prepared has the statements by which misses get a result and its keys.
type prepared struct{ own, companion *intercept.Own }

// prepareAnew has every connection analyse the plan's statements again before it runs them.
func (p *plan) prepareAnew() {
	p.prepared.Store(&prepared{intercept.NewOwn(unshared(p.sql), p.types), intercept.NewOwn(unshared(p.companionSQL), p.types)})
}

// weight estimates how many times longer a miss with so many keys takes than the statement alone. A round trip
// takes about as long as 128 keys, and a unit of the planner's as 8.
func (p *plan) weight(keys int) int64 { return max(1, int64(float64(keys)/(128+8*p.cost))) }

func (p *plan) holds(t *tracker.Tracker) bool {
	return p != nil && !p.ended.Load() && p.epoch == t.Epoch() && t.Clock() < p.expires && !slices.ContainsFunc(p.relations, (*tracker.Table).Retired)
}

// outcome returns how to send the statement when it is not answered.
func (p *plan) outcome() intercept.Outcome {
	if p.harmless {
		return intercept.Harmless
	}
	return intercept.Probe
}

// readsClock reports whether the server might take an argument's value from the clock.
func (p *plan) readsClock(arguments wire.Arguments) (reads bool) {
	if len(p.timeParameters) == 0 {
		return false
	}
	arguments.Each(func(i int, value []byte, isText bool) {
		reads = reads || isText && slices.Contains(p.timeParameters, i) && sqltext.MayNameClock(string(value))
	})
	return reads
}
