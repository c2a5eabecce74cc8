//go:build shoal_invariants

package rowcache_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

func (a simAging) apply(o *rowcache.TableOptions) {
	if a.Varied {
		o.NotFoundTTL, o.TTLJitter = simNotFoundTTL, simJitter
		o.TTLOf = func(_, _, value []byte) time.Duration {
			if o.TTL == 0 {
				return cmp.Or(a.ownTTL(value), rowcache.Forever)
			}
			return a.ownTTL(value)
		}
	}
	if a.Idle {
		o.IdleTTL = simIdleTTL
	}
	o.StaleIfError = a.grace()
}

func (a simAging) ownTTL(value []byte) time.Duration {
	if a.Varied && len(value) > 1 && value[1]%2 == 0 {
		return simOwnTTL
	}
	return 0
}

func (a simAging) grace() time.Duration {
	if a.Stale {
		return simGrace
	}
	return 0
}

// A simLife is how long a row of a plain table lasts. If least is zero, that is for ever.
type simLife struct{ least, most time.Duration }

func (a simAging) lifeOf(value []byte, ofWrite, ofTable time.Duration) simLife {
	ttl := cmp.Or(ofWrite, a.ownTTL(value), ofTable)
	life := simLife{ttl, cmp.Or(ttl, mvcc.Forever)}
	if a.Varied && ofWrite == 0 {
		life.least -= time.Duration(float64(ttl) * simJitter)
	}
	if a.Idle {
		life.least = min(cmp.Or(life.least, simIdleTTL), simIdleTTL)
	}
	return life
}

// excuseStale allows an expired answer only for a reason that would have excused an error.
func (s *sim) excuseStale(op *simOp, snap *simSnapshot) error {
	if op.stale == nil {
		return nil
	}
	if snap != nil || !s.plan.Aging.Stale {
		return errors.New("it has returned something expired")
	}
	failed := *op
	failed.err = op.stale
	return s.excuse(&failed)
}

// A simRefresh is a call of Refresh, which is an invalidation to the snapshots that are open.
type simRefresh struct {
	place memsource.Place
	done  *simOp // nil until it has succeeded: after an error, its load may go on for other readers
}

func (s *sim) refreshedSince(place memsource.Place, m moment) bool {
	return slices.ContainsFunc(s.refreshes, func(r *simRefresh) bool { return r.place == place && (r.done == nil || r.done.returned >= m) })
}

// load is a read by Refresh or GetOrLoad. In a plain table, the loader finds nothing.
func (s *sim) load(step simStep) {
	table, place := s.locate(step.Edits[0])
	partition, key := []byte(place.Partition), []byte(simKeys[step.Edits[0].Key*(step.Pick%2)])
	refresh := table.kind != plainTable && (!s.isCacheAside(table) || step.Pick%3 == 0)
	record := &simRefresh{place: place}
	if refresh {
		s.refreshes = append(s.refreshes, record)
	}
	var rows []row
	what := func() string { return fmt.Sprintf("load (refresh %t) of %.4q %q = %.6q", refresh, place, key, rows) }
	s.start(step, what, func(ctx context.Context) (err error) {
		lookups := []rowcache.Lookup{{Partition: partition, Key: key}}
		l := &lookups[0]
		if refresh {
			err = table.Refresh(ctx, lookups)
		} else {
			l.Value, l.Found, err = table.GetOrLoad(ctx, partition, key, nil, func(ctx context.Context) ([]byte, bool, error) {
				if table.source == nil {
					s.pause(false)
					return nil, false, nil
				}
				for r, err := range table.source.Read(ctx, table.name, partition, pointOf(key)) {
					return r.Value, err == nil, err
				}
				return nil, false, nil
			})
		}
		if l.Found && err == nil {
			rows = []row{{Key: string(key), Value: string(l.Value)}}
		}
		return err
	}, func(op *simOp) error {
		if op.err == nil {
			record.done = op
		}
		if table.kind == plainTable && op.stale != nil { // the oracle knows of no expired rows
			return s.excuseStale(op, nil)
		}
		return s.judgeRead(op, nil, place, pointOf(key), rows, true)
	})
}
