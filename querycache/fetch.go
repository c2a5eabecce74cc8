package querycache

import (
	"github.com/shoal/shoal/internal/journal"
	"github.com/shoal/shoal/querycache/internal/intercept"
	"github.com/shoal/shoal/querycache/internal/keyset"
)

// fetch answers a read from the database, and stores the result with its keys. If again is set, the
// client has the outdated result.
func (c *client) fetch(call *intercept.Call, s *statement, p *plan, again bool) error {
	t := c.cache.tracker
	since := t.Now()

	var steps []intercept.Step
	found := c.session
	if found.pooled { // another client of the pooler may have changed it
		steps = append(steps, c.readSession(&found))
	}
	keys, known := c.knownKeys(p, since, again)
	if !known {
		steps = append(steps, intercept.Step{Statement: p.companion, Arguments: call.Arguments.WithTextResult(), Row: keys.Add})
	}
	untimed := s.timed.Load() == 0
	if known || untimed { // a time that includes the companion would overstate what a hit saves
		c.time(s)
	}
	var guarded guard
	response, err := c.conn.Fetch(p.own, maxResponse, steps, intercept.Step{Statement: p.guard, Row: guarded.read})
	weight := int64(1)
	if !known {
		weight = p.weight(keys.Len())
	}
	if untimed {
		s.nanos.Store(s.nanos.Load() / weight)
	}

	debt := int64(debtStore)
	switch {
	case err != nil:
		debt = debtWasted
	case found.key != c.session.key || guarded != guard{found.configured, p.names}:
		p.ended.Store(true) // the server may go on using the statement that it has just prepared under other names or settings
		c.session.expires = 0
	case found.refusal != nil:
		c.session.expires = 0
	case !c.store(s, since, keys, response) || again:
		debt = debtWasted * weight
	}
	s.miss(debt, t.Clock())
	return err
}

// knownKeys returns a result's keys as they are at some time, or else an empty set for the companion to
// fill. It returns nil for a result that depends on whole tables. One that had too many keys goes on
// doing so, since each miss would otherwise list thousands of rows in vain.
func (c *client) knownKeys(p *plan, now journal.Seq, again bool) (_ *keyset.Set, known bool) {
	if p.companion == nil || again && len(c.result.keys()) == 0 {
		return nil, true
	}
	if again {
		keys := p.shape.Decode(c.result.keys())
		if keys.Advance(c.result.since(), now) {
			return keys, true
		}
	}
	return p.shape.New(), false
}

func (c *client) store(s *statement, since journal.Seq, keys *keyset.Set, response []byte) bool {
	if response == nil {
		return c.cache.results.put(c.key, nil)
	}
	if keys != nil && !keys.Complete() {
		s.overflows.Add(1)
		keys = nil
	}
	c.result = newResult(c.result, since, keys, response)
	return c.cache.results.put(c.key, c.result)
}

// A guard is the result of a short query that each miss runs. It detects two changes of a statement's meaning
// that the connection is not told of: a reload of the configuration, and an object that hides another.
// The periodic check of the catalog is not enough, since it misses a change that was undone before it ran.
type guard struct {
	configured string // when the server's configuration was last loaded
	names      string // see [analysis.Statement.NamesSQL]
}

func guardSQL(names string) string { return "SELECT " + configuredSQL + ", " + names }

func (g *guard) read(values [][]byte) { *g = guard{string(values[0]), string(values[1])} }
