package querycache

import (
	"context"
	"crypto/rand"
	"errors"
	"time"

	"github.com/puzpuzpuz/xsync/v3"
	"golang.org/x/time/rate"

	"github.com/shoal/shoal/querycache/internal/bounded"
	"github.com/shoal/shoal/querycache/internal/intercept"
	"github.com/shoal/shoal/querycache/internal/tracker"
)

const (
	// planBytes bounds the memory of all the plans, of which each takes its texts and an overhead.
	planBytes, planOverhead = 16 << 20, 1 << 10
	// planLife is how soon a plan follows the tables' statistics. A failed analysis is tried again sooner.
	planLife, failureLife = time.Hour, 10 * time.Second
	// An analysis takes the server some milliseconds, so their rate is bounded.
	analysesPerSecond, analysesAtOnce = 5, 1000
	// followWait is how long an analysis waits for the feed to start following a new table, or to check the catalog.
	followWait = 100 * time.Millisecond
)

// A planner makes plans, on the connection of the client that needs one: only there do the statement's
// names mean what they mean to the client.
type planner struct {
	tracker *tracker.Tracker
	plans   *bounded.Map[planKey, *plan]
	making  *xsync.MapOf[planKey, struct{}]
	limiter *rate.Limiter
}

func newPlanner(t *tracker.Tracker) *planner {
	return &planner{
		tracker: t,
		plans:   bounded.NewMap[planKey, *plan](planBytes),
		making:  xsync.NewMapOf[planKey, struct{}](),
		limiter: rate.NewLimiter(analysesPerSecond, analysesAtOnce),
	}
}

// plan returns nil if another client is making the plan, or too many were made lately.
func (pl *planner) plan(ctx context.Context, conn *intercept.Conn, call *intercept.Call, key planKey, epoch tracker.Epoch) (*plan, error) {
	if p := pl.plans.Get(key); p.holds(pl.tracker) {
		return p, nil
	}
	if _, taken := pl.making.LoadOrStore(key, struct{}{}); taken {
		return nil, nil
	}
	defer pl.making.Delete(key)
	if !pl.limiter.Allow() {
		return nil, nil
	}
	a := analyzer{ctx: ctx, tracker: pl.tracker, conn: conn, call: call, statement: key.statement}
	p := &plan{epoch: epoch, expires: pl.tracker.Clock() + planLife}
	_, _ = rand.Read(p.id[:]) // it never fails
	err := a.analyze(p)
	if failure, ok := errors.AsType[*intercept.ServerError](err); ok && !failure.Canceled && ctx.Err() == nil {
		p.refusal = &reason{"it could not be analysed: " + failure.Error()}
		p.expires = pl.tracker.Clock() + failureLife
	} else if err != nil {
		return nil, err
	}
	pl.plans.Put(key, p, planOverhead+len(key.statement.text)+len(key.types)+len(key.columns)+len(key.session)+a.size)
	return p, nil
}
